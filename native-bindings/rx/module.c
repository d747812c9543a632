/* Batched UDP and fcrypt. src/native/rx.ts states each function's contract. */
#include "rx.h"

NAPI_MODULE_INIT() {
  export_udp(env, exports);
  export_fcrypt(env, exports);
  return exports;
}
