#ifndef AFSD_SYSTEM_H
#define AFSD_SYSTEM_H

#include "binding.h"

napi_value create_summed_files(napi_env env, napi_callback_info info);

#endif
