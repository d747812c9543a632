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

/* Returns whether the event loop got an event while it was worth looking for one. */
static bool await_event(void) {
  has_waited = true;
  uint64_t now = uv_hrtime();
  if (credit < CREDIT_TO_POLL || now < rest_end || now >= window_end) return false;
  uv_update_time(loop);
  int next_timer_ms = uv_backend_timeout(loop);
  uint64_t end = next_timer_ms < 0 ? window_end : MIN(window_end, now + next_timer_ms * 1000000ULL);
  struct pollfd events = {.fd = uv_backend_fd(loop), .events = POLLIN};
  while (now < end) {
    if (poll(&events, 1, 0) != 0) return true;
    uint64_t before = now;
    sched_yield();
    now = uv_hrtime();
    if (now - before < LONG_TURN_NS) continue;
    if (before - long_turn_end < CROWDED_NS) rest_end = now + REST_NS;
    long_turn_end = now;
    break;
  }
  return false;
}

/* A request is taken here and now, since a turn of the event loop costs as much as answering it. */
static void poll_briefly(uv_prepare_t *handle) {
  (void)handle;
  for (int turn = 0; turn < REQUESTS_PER_TURN && await_event() && take_request(); turn++) continue;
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
