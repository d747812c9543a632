/*
 * Waking a sleeping core can take longer than answering from the cache, above all in a virtual machine. So after a
 * request or a reply the event loop keeps looking for its next event for a moment, before it goes to sleep. It does so
 * only while that has lately paid, and gives way to anything else that wants the core.
 */
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/param.h>

#include "session.h"
#include "uv-poll.h"

/* A wait that ends within the window earns one credit, and one that does not costs several. */
enum { COST_OF_MISS = 4, CREDIT_TO_POLL = 8, MOST_CREDIT = 32 };
/* Two long turns given away in a short time show that the core is busy, where a thread that sleeps is served sooner. */
#define LONG_TURN_NS 1500000
#define CROWDED_NS 12000000
#define REST_NS 100000000

static struct uv_loop_s *loop;
static uv_prepare_t *before_wait;
static uint64_t window_ns, window_end, long_turn_end, rest_end;
static bool has_waited;
static int credit;

void note_activity(void) {
  if (!before_wait) return;
  uint64_t now = uv_hrtime();
  if (has_waited) credit += now <= window_end ? 1 : -COST_OF_MISS;
  credit = MAX(0, MIN(credit, MOST_CREDIT));
  has_waited = false;
  window_end = now + window_ns;
}

static void poll_briefly(uv_prepare_t *handle) {
  (void)handle;
  has_waited = true;
  uint64_t now = uv_hrtime();
  if (credit < CREDIT_TO_POLL || now < rest_end || now >= window_end) return;
  int next_timer_ms = uv_backend_timeout(loop);
  uint64_t end = next_timer_ms < 0 ? window_end : MIN(window_end, now + next_timer_ms * 1000000ULL);
  struct pollfd events = {.fd = uv_backend_fd(loop), .events = POLLIN};
  while (now < end && poll(&events, 1, 0) == 0) {
    uint64_t before = now;
    sched_yield();
    now = uv_hrtime();
    if (now - before < LONG_TURN_NS) continue;
    if (before - long_turn_end < CROWDED_NS) rest_end = now + REST_NS;
    long_turn_end = now;
    break;
  }
  uv_update_time(loop);
}

void start_busy_poll(struct uv_loop_s *event_loop, uint32_t microseconds) {
  if (microseconds == 0 || !(before_wait = malloc(uv_handle_size(UV_PREPARE)))) return;
  loop = event_loop;
  window_ns = microseconds * 1000ULL;
  uv_prepare_init(loop, before_wait);
  uv_prepare_start(before_wait, poll_briefly);
  uv_unref(before_wait);
}

void stop_busy_poll(void) {
  if (before_wait) uv_close(before_wait, free);
  before_wait = NULL;
}
