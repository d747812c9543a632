/* The system calls that Node lacks. src/native/system.ts states each function's contract. */
#include "system.h"

#include <errno.h>
#include <malloc.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static bool get_descriptor(napi_env env, napi_callback_info info, int32_t *fd) {
  napi_value argument;
  return get_arguments(env, info, 1, &argument) && get_int32(env, argument, fd);
}

static napi_value peer_credentials(napi_env env, napi_callback_info info) {
  int32_t fd;
  struct ucred peer;
  socklen_t length = sizeof peer;
  if (!get_descriptor(env, info, &fd)) return NULL;
  if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) < 0) return throw_errno(env, errno, "getsockopt");

  napi_value result = make_object(env);
  set_property(env, result, "uid", make_uint32(env, peer.uid));
  set_property(env, result, "gid", make_uint32(env, peer.gid));
  set_property(env, result, "pid", make_int32(env, peer.pid));
  return result;
}

static napi_value try_lock_file(napi_env env, napi_callback_info info) {
  int32_t fd;
  if (!get_descriptor(env, info, &fd)) return NULL;
  if (flock(fd, LOCK_EX | LOCK_NB) == 0) return make_bool(env, true);
  return errno == EWOULDBLOCK ? make_bool(env, false) : throw_errno(env, errno, "flock");
}

static napi_value become_subreaper(napi_env env, napi_callback_info info) {
  (void)info;
  return prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) < 0 ? throw_errno(env, errno, "prctl") : NULL;
}

static napi_value set_lock_limit(napi_env env, napi_callback_info info) {
  napi_value argument;
  uint64_t soft;
  bool fits;
  struct rlimit64 limit;
  if (!get_arguments(env, info, 1, &argument) ||
      !expect(env, napi_get_value_bigint_uint64(env, argument, &soft, &fits) == napi_ok && fits, "expected a bigint"))
    return NULL;
  if (getrlimit64(RLIMIT_LOCKS, &limit) < 0) return throw_errno(env, errno, "getrlimit");
  limit.rlim_cur = soft;
  return make_bool(env, setrlimit64(RLIMIT_LOCKS, &limit) == 0);
}

static napi_value leave_session(napi_env env, napi_callback_info info) {
  (void)info;
  return setsid() < 0 ? throw_errno(env, errno, "setsid") : NULL;
}

static napi_value wait_for_child(napi_env env, napi_callback_info info) {
  (void)info;
  int status;
  pid_t pid;
  do pid = waitpid(-1, &status, WUNTRACED);
  while (pid < 0 && errno == EINTR);
  if (pid < 0) return errno == ECHILD ? NULL : throw_errno(env, errno, "waitpid");

  napi_value result = make_object(env);
  set_property(env, result, "pid", make_int32(env, pid));
  if (WIFEXITED(status)) set_property(env, result, "status", make_int32(env, WEXITSTATUS(status)));
  if (WIFSIGNALED(status)) set_property(env, result, "signal", make_int32(env, WTERMSIG(status)));
  return result;
}

static napi_value trim_malloc(napi_env env, napi_callback_info info) {
  (void)env, (void)info;
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  return NULL;
}

NAPI_MODULE_INIT() {
  export_function(env, exports, "peerCredentials", peer_credentials);
  export_function(env, exports, "tryLockFile", try_lock_file);
  export_function(env, exports, "becomeSubreaper", become_subreaper);
  export_function(env, exports, "setLockLimit", set_lock_limit);
  export_function(env, exports, "leaveSession", leave_session);
  export_function(env, exports, "waitForChild", wait_for_child);
  export_function(env, exports, "trimMalloc", trim_malloc);
  export_function(env, exports, "crc32", crc_of_buffer);
  export_function(env, exports, "createSummedFiles", create_summed_files);
  export_function(env, exports, "deleteFiles", delete_files);
  export_function(env, exports, "readResident", read_resident);
  export_function(env, exports, "mapShared", map_shared);
  export_function(env, exports, "discardShared", discard_shared);
  return exports;
}
