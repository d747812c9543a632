/*
 * zlib's CRC-32, which every byte of the disk cache passes through. Node builds zlib without its vector code, so where
 * the processor can multiply without carries, a long input is first folded down to 64 bytes that have the same sum.
 */
#include "system.h"

/* Exported by Node, which carries zlib. */
extern unsigned long crc32(unsigned long sum, const uint8_t *bytes, unsigned length);

#ifdef __x86_64__
#include <wmmintrin.h>

enum { LANES = 4, STRIDE = LANES * sizeof(__m128i) };

/* Takes at least one stride. */
__attribute__((target("pclmul"))) static uint32_t sum_of_strides(uint32_t sum, const uint8_t *bytes, size_t strides) {
  /* x^480 and x^544 modulo the polynomial, bit-reversed: they carry each half of a lane one stride forward. */
  const __m128i forward = _mm_set_epi64x(0x1c6e41596, 0x154442bd4);
  const __m128i *next = (const __m128i *)bytes;
  __m128i lanes[LANES];
  for (int i = 0; i < LANES; i++) lanes[i] = _mm_loadu_si128(next++);
  lanes[0] ^= _mm_cvtsi32_si128(~sum);
  while (--strides > 0) {
#pragma GCC unroll 4
    for (int i = 0; i < LANES; i++)
      lanes[i] = _mm_clmulepi64_si128(lanes[i], forward, 0x00) ^ _mm_clmulepi64_si128(lanes[i], forward, 0x11) ^
                 _mm_loadu_si128(next++);
  }
  /* zlib inverts the sum that it is given, and that is already in the lanes. */
  return crc32(UINT32_MAX, (const uint8_t *)lanes, STRIDE);
}
#endif

uint32_t crc_of(uint32_t sum, const uint8_t *bytes, uint32_t length) {
  uint32_t done = 0;
#ifdef __x86_64__
  if (length >= STRIDE && __builtin_cpu_supports("pclmul")) {
    sum = sum_of_strides(sum, bytes, length / STRIDE);
    done = length - length % STRIDE;
  }
#endif
  return done < length ? crc32(sum, bytes + done, length - done) : sum;
}

/* (bytes, seed) */
napi_value crc_of_buffer(napi_env env, napi_callback_info info) {
  napi_value arguments[2];
  uint8_t *bytes;
  size_t length;
  uint32_t seed;
  if (!get_arguments(env, info, COUNT_OF(arguments), arguments) || !get_buffer(env, arguments[0], &bytes, &length) ||
      !expect(env, length <= UINT32_MAX, "the buffer is too long") || !get_uint32(env, arguments[1], &seed))
    return NULL;
  return make_uint32(env, crc_of(seed, bytes, length));
}
