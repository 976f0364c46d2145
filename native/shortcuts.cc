// What Node can do only through child_process and net, which take long to load, and fork(2), which
// takes long in a process of Node's size. Each caller has such a slower way too.
//
// Every pointer given to the system here is to a local, and is used only for the length of the call.
#include <fcntl.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/wait.h>
#include <unistd.h>

#include <string>
#include <vector>

#include "addon.h"
#include "arguments.h"

namespace pcidrv {
namespace {

Napi::Value TryLock(const Napi::CallbackInfo& info) {
  const bool is_locked = flock(ToDescriptor(info[0]), LOCK_EX | LOCK_NB) == 0;
  if (!is_locked && errno != EWOULDBLOCK) throw SystemError(info.Env(), "flock", errno);
  return Napi::Boolean::New(info.Env(), is_locked);
}

void SetNonBlocking(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  const int flags = Check(info.Env(), "fcntl", fcntl(fd, F_GETFL));
  Check(info.Env(), "fcntl", fcntl(fd, F_SETFL, flags | O_NONBLOCK));
}

// Returns an errno. `arguments` ends with null.
int SpawnDetached(pid_t* pid, char* const* arguments, int output) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  int error = posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  if (!error) error = posix_spawn_file_actions_adddup2(&files, output, STDERR_FILENO);
  if (!error) error = posix_spawn_file_actions_addopen(&files, 0, "/dev/null", O_RDONLY, 0);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  if (!error) error = posix_spawn(pid, arguments[0], &files, &attributes, arguments, environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  return error;
}

// (path, ...arguments)
Napi::Value StartProgram(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  std::vector<std::string> words;
  for (size_t i = 0; i == 0 || i < info.Length(); i++) {
    if (!info[i].IsString()) throw Napi::TypeError::New(env, "each word must be a string");
    words.push_back(info[i].As<Napi::String>());
    if (words.back().find('\0') != std::string::npos) throw SystemError(env, "spawn", EINVAL);
  }
  std::vector<char*> arguments;  // Into `words`, which no longer changes.
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);

  int ends[2];
  Check(env, "pipe2", pipe2(ends, O_CLOEXEC));
  pid_t pid = 0;
  const int error = SpawnDetached(&pid, arguments.data(), ends[1]);
  close(ends[1]);
  if (error) {
    close(ends[0]);
    throw SystemError(env, "spawn", error);
  }
  Napi::Object child = Napi::Object::New(env);
  child["output"] = OwnDescriptor(env, ends[0]);
  child["pid"] = pid;
  return child;
}

Napi::Value Reap(const Napi::CallbackInfo& info) {
  const auto pid = static_cast<pid_t>(ToInteger(info[0], "pid", INT_MAX));
  // To waitpid, zero means any child, and so one of Node's.
  if (pid == 0) throw SystemError(info.Env(), "waitpid", ECHILD);
  int status = 0;
  Check(info.Env(), "waitpid", TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)));
  return Napi::Boolean::New(info.Env(), status == 0);
}

}  // namespace

void ExportShortcuts(Napi::Env env, Napi::Object exports) {
  exports["tryLock"] = Napi::Function::New<TryLock>(env);
  exports["setNonBlocking"] = Napi::Function::New<SetNonBlocking>(env);
  exports["startProgram"] = Napi::Function::New<StartProgram>(env);
  exports["reap"] = Napi::Function::New<Reap>(env);
}

}  // namespace pcidrv
