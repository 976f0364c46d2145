// The benchmark's work in plain C on VFIO. guest.ts keeps it running, and sends it one job a line:
//
//   read32 COUNT | irq COUNT | nvme COUNT DEPTH | read COUNT | read-edu COUNT | write COUNT BYTE
//
// It answers with the nanoseconds for each operation.
#include <fcntl.h>
#include <libgen.h>
#include <linux/vfio.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define MUST(call) must(call, #call)
#define REG(device, offset) (*(volatile uint32_t *)((device).bar + (offset)))
#define BARRIER() __atomic_signal_fence(__ATOMIC_SEQ_CST)  // Enough on x86, which the guest is.

enum { PAGE = 4096, ENTRIES = 128, MAX_DEPTH = 32, DRIVE_PAGES = 1 << 18, COPY = 1 << 20 };
enum { EDU_RAISE = 0x60, EDU_ACKNOWLEDGE = 0x64 };
enum { NVME_CC = 0x14, NVME_CSTS = 0x1c, NVME_AQA = 0x24, NVME_ASQ = 0x28, NVME_ACQ = 0x30 };

struct device {
  int container, fd;
  char *bar;
};
struct memory {
  volatile uint32_t *words;
  uint64_t iova;
};
struct queue {
  struct memory sq, cq;
  uint32_t doorbell, tail, head, phase;
};

static struct device edu, nvme, ivshmem;
uint32_t copy[COPY / 4];  // Not static, or the compiler could drop what is stored here.
static struct queue admin, io;
static struct memory data;
static int events, poller;

static long must(long result, const char *what) {
  if (result < 0) perror(what), exit(1);
  return result;
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e9 + time.tv_nsec;
}

static struct device open_device(const char *address, int bar_index) {
  char path[128], link[128] = "";
  snprintf(path, sizeof path, "/sys/bus/pci/devices/%s/iommu_group", address);
  MUST(readlink(path, link, sizeof link - 1));
  snprintf(path, sizeof path, "/dev/vfio/%.16s", basename(link));
  struct device device = {.container = MUST(open("/dev/vfio/vfio", O_RDWR))};
  int group = MUST(open(path, O_RDWR));
  MUST(ioctl(group, VFIO_GROUP_SET_CONTAINER, &device.container));
  MUST(ioctl(device.container, VFIO_SET_IOMMU, VFIO_TYPE1v2_IOMMU));
  device.fd = MUST(ioctl(group, VFIO_GROUP_GET_DEVICE_FD, address));

  struct vfio_region_info bar = {.argsz = sizeof bar, .index = bar_index};
  struct vfio_region_info config = {.argsz = sizeof config, .index = VFIO_PCI_CONFIG_REGION_INDEX};
  MUST(ioctl(device.fd, VFIO_DEVICE_GET_REGION_INFO, &bar));
  MUST(ioctl(device.fd, VFIO_DEVICE_GET_REGION_INFO, &config));
  device.bar = (char *)MUST(
      (long)mmap(0, bar.size, PROT_READ | PROT_WRITE, MAP_SHARED, device.fd, bar.offset));
  uint16_t memory_and_master = 6;
  MUST(pwrite(device.fd, &memory_and_master, 2, config.offset + 4));
  return device;
}

static void set_up_edu(const char *address) {
  edu = open_device(address, 0);
  events = MUST(eventfd(0, EFD_NONBLOCK));
  poller = MUST(epoll_create1(0));
  MUST(epoll_ctl(poller, EPOLL_CTL_ADD, events, &(struct epoll_event){.events = EPOLLIN}));
  uint32_t set[] = {
      24,    VFIO_IRQ_SET_DATA_EVENTFD | VFIO_IRQ_SET_ACTION_TRIGGER, VFIO_PCI_MSI_IRQ_INDEX, 0, 1,
      events};
  MUST(ioctl(edu.fd, VFIO_DEVICE_SET_IRQS, set));
}

static struct memory allocate(size_t size) {
  static uint64_t next = PAGE;
  void *base =
      (void *)MUST((long)mmap(0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  struct vfio_iommu_type1_dma_map map = {
      sizeof map, VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE, (uintptr_t)base, next, size};
  MUST(ioctl(nvme.container, VFIO_IOMMU_MAP_DMA, &map));
  next += size;
  return (struct memory){base, map.iova};
}

static struct queue create_queue(int id) {
  return (struct queue){allocate(ENTRIES * 64), allocate(PAGE), 0x1000 + 8 * id, 0, 0, 1};
}

static void push(struct queue *queue, uint32_t opcode, uint32_t tag, uint32_t namespace,
                 uint64_t prp1, uint32_t dword10, uint32_t dword11, uint32_t dword12) {
  uint32_t *entry = (uint32_t *)queue->sq.words + 16 * queue->tail;
  entry[0] = tag << 16 | opcode, entry[1] = namespace;
  entry[6] = prp1, entry[7] = prp1 >> 32, entry[8] = entry[9] = 0;
  entry[10] = dword10, entry[11] = dword11, entry[12] = dword12;
  queue->tail = (queue->tail + 1) % ENTRIES;
}

static void submit(struct queue *queue) {
  BARRIER();
  REG(nvme, queue->doorbell) = queue->tail;
}

// Puts the tags of new completions in `tags`, and returns how many there were.
static int reap(struct queue *queue, uint32_t *tags) {
  int count = 0;
  for (uint32_t last; ((last = queue->cq.words[4 * queue->head + 3]) >> 16 & 1) == queue->phase;) {
    if (last >> 17) fprintf(stderr, "NVMe status %#x\n", last >> 17), exit(1);
    tags[count++] = last & 0xffff;
    if (++queue->head == ENTRIES) queue->head = 0, queue->phase ^= 1;
  }
  if (count > 0) REG(nvme, queue->doorbell + 4) = queue->head;
  return count;
}

static void administer(uint32_t opcode, uint64_t prp1, uint32_t dword11) {
  uint32_t tag;
  push(&admin, opcode, 0, 0, prp1, (ENTRIES - 1) << 16 | 1, dword11, 0);
  submit(&admin);
  while (reap(&admin, &tag) == 0) continue;
}

static void set_up_nvme(const char *address) {
  nvme = open_device(address, 0);
  admin = create_queue(0), io = create_queue(1), data = allocate(MAX_DEPTH * PAGE);
  REG(nvme, NVME_CC) = 0;
  while (REG(nvme, NVME_CSTS) & 1) continue;
  REG(nvme, NVME_AQA) = (ENTRIES - 1) << 16 | (ENTRIES - 1);
  REG(nvme, NVME_ASQ) = admin.sq.iova, REG(nvme, NVME_ASQ + 4) = 0;
  REG(nvme, NVME_ACQ) = admin.cq.iova, REG(nvme, NVME_ACQ + 4) = 0;
  REG(nvme, NVME_CC) = 4 << 20 | 6 << 16 | 1;
  while (!(REG(nvme, NVME_CSTS) & 1)) continue;
  administer(0x05, io.cq.iova, 1);            // Create I/O Completion Queue
  administer(0x01, io.sq.iova, 1 << 16 | 1);  // Create I/O Submission Queue
}

static void read_registers(long count) {
  while (count-- > 0) (void)REG(edu, 0);
}

static void copy_in(struct device device, long count) {
  volatile uint32_t *const words = &REG(device, 0);
  while (count-- > 0)
    for (int i = 0; i < COPY / 4; i++) copy[i] = words[i];
}

static void copy_out(long count) {
  volatile uint32_t *const words = &REG(ivshmem, 0);
  while (count-- > 0)
    for (int i = 0; i < COPY / 4; i++) words[i] = copy[i];
}

static void bounce_interrupts(long count) {
  struct epoll_event event;
  eventfd_t times;
  while (count-- > 0) {
    REG(edu, EDU_RAISE) = 1;
    MUST(epoll_wait(poller, &event, 1, -1));
    MUST(eventfd_read(events, &times));
    REG(edu, EDU_ACKNOWLEDGE) = 1;
  }
}

static void read_blocks(long count, int depth) {
  static uint32_t page = 1;
  uint32_t tags[MAX_DEPTH];
  long started = 0, done = 0;
  for (int tag = 0; tag < depth; tag++) tags[tag] = tag;
  for (int free = depth; done < count; done += free = reap(&io, tags)) {
    const long before = started;
    for (int i = 0; i < free && started < count; i++, started++) {
      page = (page * 1021 + 12345) % DRIVE_PAGES;
      push(&io, 0x02, tags[i], 1, data.iova + tags[i] * PAGE, page * 8, 0, 7);
    }
    if (started > before) submit(&io);
  }
}

int main(int argc, char **argv) {
  if (argc != 4 || !getenv("PCIDRV_VM")) {
    return fprintf(stderr, "usage, in a pcidrv vm guest only: baseline EDU NVME IVSHMEM\n"), 2;
  }
  set_up_edu(argv[1]);
  set_up_nvme(argv[2]);
  ivshmem = open_device(argv[3], 2);
  char line[64], job[16];
  long count;
  int extra = 1;
  while (fgets(line, sizeof line, stdin) && sscanf(line, "%15s %ld %d", job, &count, &extra) >= 2) {
    if (strcmp(job, "write") == 0) memset(copy, extra, sizeof copy);
    const double start = now();
    if (strcmp(job, "read32") == 0)
      read_registers(count);
    else if (strcmp(job, "irq") == 0)
      bounce_interrupts(count);
    else if (strcmp(job, "read") == 0)
      copy_in(ivshmem, count);
    else if (strcmp(job, "read-edu") == 0)
      copy_in(edu, count);
    else if (strcmp(job, "write") == 0)
      copy_out(count);
    else
      read_blocks(count, extra < MAX_DEPTH ? extra : MAX_DEPTH);
    printf("%f\n", (now() - start) / count);
    fflush(stdout);
  }
  return 0;
}
