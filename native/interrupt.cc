// dieOnSecondInterrupt(graceMs): the first SIGINT goes to Node's listener, and a later one kills.
//
// JavaScript cannot do this: its listeners never run while a driver spins on a register. Repeats
// within the grace count as the first, since npx and timeout(1) both forward what the terminal
// has already sent.
#include <signal.h>
#include <time.h>

#include <atomic>

#include "addon.h"
#include "arguments.h"

namespace pcidrv {
namespace {

std::atomic<void (*)(int)> listener;
std::atomic<int64_t> grace_ms;
std::atomic<int64_t> first_ms;

void OnInterrupt(int number) {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  const int64_t now_ms = int64_t{time.tv_sec} * 1000 + time.tv_nsec / 1000000;
  int64_t first = 0;
  if (first_ms.compare_exchange_strong(first, now_ms)) {
    listener.load()(number);  // Set before this handler was installed.
  } else if (now_ms - first > grace_ms) {
    signal(number, SIG_DFL);
    raise(number);
  }
}

void DieOnSecondInterrupt(const Napi::CallbackInfo& info) {
  grace_ms = ToUint32(info[0], "grace");
  struct sigaction action;
  sigaction(SIGINT, nullptr, &action);
  const bool has_listener = !(action.sa_flags & SA_SIGINFO) && action.sa_handler != SIG_DFL &&
                            action.sa_handler != SIG_IGN;
  if (!has_listener || action.sa_handler == OnInterrupt) return;
  listener = action.sa_handler;
  action.sa_handler = OnInterrupt;
  sigaction(SIGINT, &action, nullptr);
}

}  // namespace

void ExportInterrupt(Napi::Env env, Napi::Object exports) {
  exports["dieOnSecondInterrupt"] = Napi::Function::New<DieOnSecondInterrupt>(env);
}

}  // namespace pcidrv
