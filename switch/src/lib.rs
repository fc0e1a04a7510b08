//! From meaning to packets: the JIT, the reference interpreter, tables, queues and ports.

pub mod port;
