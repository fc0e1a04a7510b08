/* Runs DPDK's SWX pipeline in compiled mode, between rings in memory.
 *
 *   swx generate SPEC OUT.c
 *   swx run LIBRARY TABLE ENTRIES FRAMES SECONDS
 *
 * FRAMES holds 64-byte frames end to end. `run` prints "PORT HEX" for each frame of a first pass,
 * and then "mpps RATE". Like `pipewright bench`, it copies each frame in before the pipeline runs.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_mbuf.h>
#include <rte_ring.h>
#include <rte_swx_ctl.h>
#include <rte_swx_pipeline.h>

/* The last port takes what the pipeline drops. */
enum { FRAME_LEN = 64, MAX_FRAMES = 65536, PORTS = 5, BURST = 32, BATCH = 256 };

static struct rte_swx_pipeline *pipeline;
static struct rte_ring *input, *outputs[PORTS];
static struct rte_mbuf *buffers[BATCH];
static uint8_t frames[MAX_FRAMES][FRAME_LEN];

#define REQUIRE(condition) \
	do { \
		if (!(condition)) { \
			fprintf(stderr, "swx: failed: %s\n", #condition); \
			exit(1); \
		} \
	} while (0)

static int generate(const char *spec_path, const char *code_path)
{
	FILE *spec = fopen(spec_path, "r"), *code = fopen(code_path, "w");
	uint32_t line = 0;
	const char *cause = "";

	REQUIRE(spec && code);
	if (rte_swx_pipeline_codegen(spec, code, &line, &cause)) {
		fprintf(stderr, "%s:%u: %s\n", spec_path, line, cause);
		return 1;
	}
	return fclose(code);
}

static struct rte_ring *add_port(FILE *ports, const char *direction, int number)
{
	char name[16];

	snprintf(name, sizeof name, "%s%d", direction, number);
	fprintf(ports, "port %s %d ring %s bsz %d\n", direction, number, name, BURST);
	return rte_ring_create(name, 2 * BATCH, 0, RING_F_SP_ENQ | RING_F_SC_DEQ);
}

static void build(const char *library)
{
	FILE *ports = tmpfile();
	struct rte_mempool *pool =
		rte_pktmbuf_pool_create("pool", BATCH, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);

	REQUIRE(ports && pool && !rte_pktmbuf_alloc_bulk(pool, buffers, BATCH));
	REQUIRE((input = add_port(ports, "in", 0)));
	for (int port = 0; port < PORTS; port++)
		REQUIRE((outputs[port] = add_port(ports, "out", port)));
	rewind(ports);
	REQUIRE(!rte_swx_pipeline_build_from_lib(&pipeline, "peer", library, ports, 0));
}

static void fill(const char *table, const char *path)
{
	struct rte_swx_ctl_pipeline *control = rte_swx_ctl_pipeline_create(pipeline);
	FILE *file = fopen(path, "r");
	char line[256];
	int is_blank;

	REQUIRE(control && file);
	while (fgets(line, sizeof line, file)) {
		struct rte_swx_table_entry *entry =
			rte_swx_ctl_pipeline_table_entry_read(control, table, line, &is_blank);

		REQUIRE(entry && !rte_swx_ctl_pipeline_table_entry_add(control, table, entry));
	}
	REQUIRE(!rte_swx_ctl_pipeline_commit(control, 1));
}

static void print(int port, const struct rte_mbuf *frame)
{
	printf("%d ", port);
	for (unsigned at = 0; at < frame->data_len; at++)
		printf("%02x", rte_pktmbuf_mtod(frame, uint8_t *)[at]);
	putchar('\n');
}

static void run_batch(size_t first, int prints)
{
	struct rte_mbuf *done[BATCH];

	for (int i = 0; i < BATCH; i++) {
		buffers[i]->data_off = RTE_PKTMBUF_HEADROOM;
		buffers[i]->pkt_len = buffers[i]->data_len = FRAME_LEN;
		memcpy(rte_pktmbuf_mtod(buffers[i], void *), frames[first + i], FRAME_LEN);
	}
	rte_ring_sp_enqueue_bulk(input, (void **)buffers, BATCH, NULL);
	for (unsigned left = BATCH; left;) {
		/* The pipeline counts instructions, not packets. */
		do
			rte_swx_pipeline_run(pipeline, 64);
		while (!rte_ring_empty(input));
		rte_swx_pipeline_flush(pipeline);
		for (int port = 0; port < PORTS; port++) {
			unsigned count =
				rte_ring_sc_dequeue_burst(outputs[port], (void **)done, BATCH, NULL);

			left -= count;
			for (unsigned i = 0; prints && port < PORTS - 1 && i < count; i++)
				print(port, done[i]);
		}
	}
}

static int run(const char *path, double seconds)
{
	FILE *file = fopen(path, "rb");
	size_t count = file ? fread(frames, FRAME_LEN, MAX_FRAMES, file) : 0, packets = 0;
	double elapsed = 0;

	REQUIRE(count && count % BATCH == 0);
	for (size_t first = 0; first < count; first += BATCH)
		run_batch(first, 1);
	for (uint64_t start = rte_rdtsc(); elapsed < seconds; packets += count) {
		for (size_t first = 0; first < count; first += BATCH)
			run_batch(first, 0);
		elapsed = (double)(rte_rdtsc() - start) / rte_get_tsc_hz();
	}
	printf("mpps %f\n", packets / elapsed / 1e6);
	return 0;
}

int main(int argc, char **argv)
{
	char *eal[] = { argv[0], "--no-huge", "-m", "512", "--no-pci", "--no-shconf",
			"--no-telemetry", "--log-level=error" };

	REQUIRE(rte_eal_init(RTE_DIM(eal), eal) >= 0);
	if (argc == 4 && !strcmp(argv[1], "generate"))
		return generate(argv[2], argv[3]);
	REQUIRE(argc == 7 && !strcmp(argv[1], "run"));
	build(argv[2]);
	fill(argv[3], argv[4]);
	return run(argv[5], atof(argv[6]));
}
