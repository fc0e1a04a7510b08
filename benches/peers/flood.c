/* flood INTERFACE FRAMES SECONDS: sends 64-byte frames as fast as it can, and prints how many.
 *
 * It sends through AF_XDP, which offers half as much again as sendmmsg does.
 */
#include <err.h>
#include <linux/if_xdp.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { FRAME_LEN = 64, CHUNK_LEN = 2048, FRAMES = 4096, ENTRIES = 256 };

static void require(int holds, const char *what)
{
	if (!holds)
		err(1, "%s", what);
}

static char *map(int fd, size_t len, off_t offset)
{
	int flags = fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED;
	char *memory = mmap(NULL, len, PROT_READ | PROT_WRITE, flags, fd, offset);

	require(memory != MAP_FAILED, "mmap");
	return memory;
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

/* A socket whose memory has one frame of the file in each chunk. */
static int open_socket(const char *path)
{
	int fd = socket(AF_XDP, SOCK_RAW, 0), entries = ENTRIES;
	int rings[] = { XDP_UMEM_FILL_RING, XDP_UMEM_COMPLETION_RING, XDP_TX_RING };
	char *memory = map(-1, FRAMES * CHUNK_LEN, 0);
	struct xdp_umem_reg umem = { (uintptr_t)memory, FRAMES * CHUNK_LEN, CHUNK_LEN };
	FILE *file = fopen(path, "rb");

	for (int i = 0; i < FRAMES; i++)
		require(file && fread(memory + i * CHUNK_LEN, FRAME_LEN, 1, file), path);
	require(!setsockopt(fd, SOL_XDP, XDP_UMEM_REG, &umem, sizeof umem), "AF_XDP");
	for (int i = 0; i < 3; i++)
		require(!setsockopt(fd, SOL_XDP, rings[i], &entries, sizeof entries), "ring");
	return fd;
}

static void attach(int fd, const char *interface)
{
	struct sockaddr_xdp address = { AF_XDP, XDP_COPY, if_nametoindex(interface) };

	/* The kernel frees the queue some time after the last run has ended. */
	for (int tries = 100; bind(fd, (struct sockaddr *)&address, sizeof address); usleep(20000))
		require(--tries, interface);
}

int main(int argc, char **argv)
{
	if (argc != 4)
		errx(2, "usage: flood INTERFACE FRAMES SECONDS");

	int fd = open_socket(argv[2]);
	struct xdp_mmap_offsets at;
	socklen_t len = sizeof at;

	require(!getsockopt(fd, SOL_XDP, XDP_MMAP_OFFSETS, &at, &len), "offsets");
	char *tx = map(fd, at.tx.desc + ENTRIES * sizeof(struct xdp_desc), XDP_PGOFF_TX_RING);
	char *done = map(fd, at.cr.desc + ENTRIES * 8, XDP_UMEM_PGOFF_COMPLETION_RING);
	struct xdp_desc *descriptors = (void *)(tx + at.tx.desc);
	_Atomic uint32_t *queued = (void *)(tx + at.tx.producer);
	_Atomic uint32_t *taken = (void *)(tx + at.tx.consumer);
	_Atomic uint32_t *completed = (void *)(done + at.cr.producer);
	_Atomic uint32_t *released = (void *)(done + at.cr.consumer);

	attach(fd, argv[1]);
	for (double end = now() + atof(argv[3]); now() < end;) {
		uint32_t next = *queued;

		for (uint32_t limit = *taken + ENTRIES; next != limit; next++)
			descriptors[next % ENTRIES] =
				(struct xdp_desc){ next % FRAMES * CHUNK_LEN, FRAME_LEN };
		*queued = next;
		send(fd, NULL, 0, MSG_DONTWAIT);
		*released = *completed;
	}
	printf("%u\n", (unsigned)*taken);
	return 0;
}
