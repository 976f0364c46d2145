#include "bus_fault.h"

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <mutex>

namespace pcidrv {
namespace {

constexpr size_t kMaxGuards = 4096;

FaultGuard guards[kMaxGuards];
struct sigaction previous;
uintptr_t page_size;

bool Absorb(uintptr_t address) {
  for (FaultGuard& guard : guards) {
    const size_t length = guard.length;
    if (address - guard.start >= length) continue;
    // The page lies in a guarded range, so it is ours to replace; and the thread that could unmap
    // it is the one that faulted.
    void* page = reinterpret_cast<void*>(address & ~(page_size - 1));
    const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    if (mmap(page, page_size, PROT_READ | PROT_WRITE, flags, -1, 0) == MAP_FAILED) return false;
    std::memset(page, 0xff, page_size);
    guard.faulted = 1;
    return true;
  }
  return false;
}

void PassOn(int number, siginfo_t* info, void* context) {
  const bool sent_by_kill = info->si_code <= 0;
  if (previous.sa_handler == SIG_IGN && sent_by_kill) return;
  if (previous.sa_handler == SIG_DFL || previous.sa_handler == SIG_IGN) {
    signal(number, SIG_DFL);
    raise(number);
  } else if (previous.sa_flags & SA_SIGINFO) {
    previous.sa_sigaction(number, info, context);
  } else {
    previous.sa_handler(number);
  }
}

// `info` is the kernel's, valid for the call; si_addr means something only for a real fault.
void OnBusError(int number, siginfo_t* info, void* context) {
  const int saved_errno = errno;
  if (info->si_code <= 0 || !Absorb(reinterpret_cast<uintptr_t>(info->si_addr))) {
    PassOn(number, info, context);
  }
  errno = saved_errno;
}

void InstallHandler() {
  page_size = static_cast<uintptr_t>(sysconf(_SC_PAGESIZE));
  struct sigaction action = {};
  action.sa_sigaction = OnBusError;
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  sigemptyset(&action.sa_mask);
  sigaction(SIGBUS, &action, &previous);
}

}  // namespace

FaultGuard* GuardRange(void* start, size_t length) {
  static std::once_flag installed;
  std::call_once(installed, InstallHandler);
  for (FaultGuard& guard : guards) {
    if (guard.taken.exchange(true)) continue;
    guard.faulted = 0;
    guard.start = reinterpret_cast<uintptr_t>(start);
    guard.length = length;
    return &guard;
  }
  return nullptr;
}

void ReleaseGuard(FaultGuard* guard) {
  guard->length = 0;
  guard->taken = false;
}

}  // namespace pcidrv
