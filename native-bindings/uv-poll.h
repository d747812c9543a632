/* The little of libuv that watches a descriptor. Node exports it, but node-api-headers has no uv.h. */
#ifndef AFSD_UV_POLL_H
#define AFSD_UV_POLL_H

#include <stddef.h>

struct uv_loop_s;
typedef struct uv_poll_s uv_poll_t;

enum { UV_POLL = 8, UV_READABLE = 1 };

extern size_t uv_handle_size(int type);
extern void *uv_handle_get_data(const void *handle);
extern void uv_handle_set_data(void *handle, void *data);
extern int uv_poll_init(struct uv_loop_s *loop, uv_poll_t *handle, int fd);
extern int uv_poll_start(uv_poll_t *handle, int events, void (*on_event)(uv_poll_t *handle, int status, int events));
extern void uv_close(void *handle, void (*on_closed)(void *handle));

#endif
