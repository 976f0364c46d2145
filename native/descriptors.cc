// Descriptors that node:fs cannot make or wait on. The State owns them until closeDescriptor.
//
// Every pointer given to the kernel here is to a local, or to an argument's bytes, and is used
// only for the length of the call.
#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <vector>

#include "addon.h"
#include "arguments.h"

namespace pcidrv {

Napi::Value OwnDescriptor(Napi::Env env, int fd) {
  env.GetInstanceData<State>()->descriptors.insert(fd);
  return Napi::Number::New(env, fd);
}

namespace {

constexpr uint32_t kMaxWaited = 16;

void CloseDescriptor(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  if (info.Env().GetInstanceData<State>()->descriptors.erase(fd) == 0) {
    throw SystemError(info.Env(), "close", EBADF);
  }
  close(fd);
}

void SeekToEnd(const Napi::CallbackInfo& info) {
  if (lseek(ToDescriptor(info[0]), 0, SEEK_END) < 0) throw SystemError(info.Env(), "lseek", errno);
}

// Only the first end is non-blocking: the second is for a child.
Napi::Value SocketPair(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  int ends[2];
  Check(env, "socketpair", socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends));
  Napi::Array pair = Napi::Array::New(env, 2);
  for (uint32_t i = 0; i < 2; i++) pair[i] = OwnDescriptor(env, ends[i]);
  Check(env, "fcntl", fcntl(ends[0], F_SETFL, O_NONBLOCK));
  return pair;
}

Napi::Value CreateMemoryFile(const Napi::CallbackInfo& info) {
  const auto size = static_cast<off_t>(ToInteger(info[0], "size"));
  const int fd = Check(info.Env(), "memfd_create", memfd_create("pcidrv", MFD_CLOEXEC));
  if (ftruncate(fd, size) != 0) {
    const int number = errno;
    close(fd);
    throw SystemError(info.Env(), "ftruncate", number);
  }
  return OwnDescriptor(info.Env(), fd);
}

// (socket, bytes, descriptor)
void SendDescriptor(const Napi::CallbackInfo& info) {
  const int socket = ToDescriptor(info[0]);
  const int passed = ToDescriptor(info[2]);
  if (!info[1].IsBuffer()) throw Napi::TypeError::New(info.Env(), "bytes must be a Buffer");
  const auto bytes = info[1].As<Napi::Buffer<uint8_t>>();
  iovec data = {bytes.Data(), bytes.Length()};
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof passed)] = {};
  msghdr message = {};
  message.msg_iov = &data;
  message.msg_iovlen = 1;
  message.msg_control = control;
  message.msg_controllen = sizeof control;
  cmsghdr* header = CMSG_FIRSTHDR(&message);  // Not null: `control` has room for one.
  header->cmsg_level = SOL_SOCKET;
  header->cmsg_type = SCM_RIGHTS;
  header->cmsg_len = CMSG_LEN(sizeof passed);
  std::memcpy(CMSG_DATA(header), &passed, sizeof passed);
  Check(info.Env(), "sendmsg", static_cast<int>(sendmsg(socket, &message, MSG_NOSIGNAL)));
}

// (descriptors, milliseconds) blocks the thread. Bit n of the result says that the nth can be read
// or has hung up. It is 0 after a timeout, or a signal.
Napi::Value WaitReadable(const Napi::CallbackInfo& info) {
  const Napi::Array list = info[0].As<Napi::Array>();
  const uint32_t count = list.Length();
  if (count > kMaxWaited) throw Napi::RangeError::New(info.Env(), "too many descriptors");
  std::vector<pollfd> waited;
  for (uint32_t i = 0; i < count; i++) waited.push_back({ToDescriptor(list.Get(i)), POLLIN, 0});
  const int timeout = static_cast<int>(ToInteger(info[1], "timeout", INT_MAX));
  if (poll(waited.data(), count, timeout) < 0 && errno != EINTR) {
    throw SystemError(info.Env(), "poll", errno);
  }
  uint32_t ready = 0;
  for (uint32_t i = 0; i < count; i++) ready |= (waited[i].revents != 0 ? 1u : 0u) << i;
  return Napi::Number::New(info.Env(), ready);
}

}  // namespace

void ExportDescriptors(Napi::Env env, Napi::Object exports) {
  exports["closeDescriptor"] = Napi::Function::New<CloseDescriptor>(env);
  exports["seekToEnd"] = Napi::Function::New<SeekToEnd>(env);
  exports["socketPair"] = Napi::Function::New<SocketPair>(env);
  exports["createMemoryFile"] = Napi::Function::New<CreateMemoryFile>(env);
  exports["sendDescriptor"] = Napi::Function::New<SendDescriptor>(env);
  exports["waitReadable"] = Napi::Function::New<WaitReadable>(env);
}

}  // namespace pcidrv
