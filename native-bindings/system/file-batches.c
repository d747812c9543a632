/* Creates many files in one turn of another thread. Node's own calls would take three turns for each. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/uio.h>
#include <unistd.h>

#include "system.h"

typedef struct {
  char *path;
  uint8_t *bytes;
  size_t length;
  uint32_t seed;
  bool is_whole;
} file;

typedef struct {
  napi_async_work work;
  napi_deferred outcome;
  /* Keeps the bytes alive. */
  napi_ref list;
  uint32_t block_bytes, count;
  file files[];
} batch;

static bool create_file(const file *wanted, size_t block_bytes) {
  size_t blocks = (wanted->length + block_bytes - 1) / block_bytes;
  uint32_t *sums = malloc(blocks * sizeof *sums);
  if (!sums) return false;
  for (size_t block = 0, at = 0; block < blocks; block++, at += block_bytes) {
    size_t length = MIN(wanted->length - at, block_bytes);
    sums[block] = htonl(crc_of(wanted->seed + block, wanted->bytes + at, length));
  }
  struct iovec parts[] = {{wanted->bytes, wanted->length}, {sums, blocks * sizeof *sums}};
  int fd = open(wanted->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
  bool is_whole = fd >= 0 && writev(fd, parts, COUNT_OF(parts)) == (ssize_t)(parts[0].iov_len + parts[1].iov_len);
  free(sums);
  return fd >= 0 && close(fd) == 0 && is_whole;
}

static void create_files(napi_env env, void *data) {
  (void)env;
  batch *job = data;
  for (uint32_t i = 0; i < job->count; i++) job->files[i].is_whole = create_file(&job->files[i], job->block_bytes);
}

static void free_batch(batch *job) {
  for (uint32_t i = 0; i < job->count; i++) free(job->files[i].path);
  free(job);
}

static void report(napi_env env, napi_status status, void *data) {
  (void)status;
  batch *job = data;
  napi_value results = NULL;
  napi_create_array(env, &results);
  for (uint32_t i = 0; i < job->count; i++) napi_set_element(env, results, i, make_bool(env, job->files[i].is_whole));
  napi_resolve_deferred(env, job->outcome, results);
  napi_delete_reference(env, job->list);
  napi_delete_async_work(env, job->work);
  free_batch(job);
}

static bool get_file(napi_env env, napi_value list, uint32_t index, file *out) {
  napi_value item = NULL, path = NULL, data = NULL, seed = NULL;
  char text[PATH_MAX];
  napi_get_element(env, list, index, &item);
  napi_get_named_property(env, item, "path", &path);
  napi_get_named_property(env, item, "data", &data);
  napi_get_named_property(env, item, "seed", &seed);
  if (!get_string(env, path, text, sizeof text) || !get_buffer(env, data, &out->bytes, &out->length) ||
      !get_uint32(env, seed, &out->seed))
    return false;
  if (!(out->path = strdup(text))) throw_errno(env, ENOMEM, "strdup");
  return out->path;
}

napi_value create_summed_files(napi_env env, napi_callback_info info) {
  napi_value arguments[2], promise = NULL;
  uint32_t count, block_bytes;
  if (!get_arguments(env, info, COUNT_OF(arguments), arguments) ||
      !expect(env, napi_get_array_length(env, arguments[0], &count) == napi_ok, "expected an array") ||
      !get_uint32(env, arguments[1], &block_bytes) || !expect(env, block_bytes > 0, "a block cannot be empty"))
    return NULL;
  batch *job = calloc(1, sizeof *job + count * sizeof(file));
  if (!job) return throw_errno(env, ENOMEM, "calloc");
  job->block_bytes = block_bytes;
  job->count = count;
  for (uint32_t i = 0; i < count; i++) {
    if (get_file(env, arguments[0], i, &job->files[i])) continue;
    free_batch(job);
    return NULL;
  }
  napi_create_reference(env, arguments[0], 1, &job->list);
  napi_create_promise(env, &job->outcome, &promise);
  napi_create_async_work(env, NULL, make_string(env, "SummedFiles"), create_files, report, job, &job->work);
  napi_queue_async_work(env, job->work);
  return promise;
}
