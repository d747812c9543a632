#ifndef AFSD_RX_H
#define AFSD_RX_H

#include "binding.h"

void export_udp(napi_env env, napi_value exports);
void export_fcrypt(napi_env env, napi_value exports);

#endif
