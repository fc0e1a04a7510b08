// For the programs that need one header and no metadata.

#include "prelude.p4"

struct headers_t { test_h t; }
struct meta_t {}
