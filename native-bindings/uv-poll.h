/* The little of libuv that watches descriptors. Node exports it, but node-api-headers has no uv.h. */
#ifndef AFSD_UV_POLL_H
#define AFSD_UV_POLL_H

#include <stddef.h>
#include <stdint.h>

struct uv_loop_s;
typedef struct uv_poll_s uv_poll_t;
typedef struct uv_prepare_s uv_prepare_t;

enum { UV_POLL = 8, UV_PREPARE = 9, UV_READABLE = 1 };

extern size_t uv_handle_size(int type);
extern void *uv_handle_get_data(const void *handle);
extern void uv_handle_set_data(void *handle, void *data);
extern int uv_poll_init(struct uv_loop_s *loop, uv_poll_t *handle, int fd);
extern int uv_poll_start(uv_poll_t *handle, int events, void (*on_event)(uv_poll_t *handle, int status, int events));
extern int uv_prepare_init(struct uv_loop_s *loop, uv_prepare_t *handle);
extern int uv_prepare_start(uv_prepare_t *handle, void (*before_wait)(uv_prepare_t *handle));
extern int uv_backend_fd(const struct uv_loop_s *loop);
extern int uv_backend_timeout(const struct uv_loop_s *loop);
extern void uv_update_time(struct uv_loop_s *loop);
extern uint64_t uv_hrtime(void);
extern void uv_unref(void *handle);
extern void uv_close(void *handle, void (*on_closed)(void *handle));

#endif
