/*
 * fcrypt in PCBC mode.
 *
 * One block is a chain of 16 dependent table look-ups, which leaves a processor mostly waiting, so blocks go through
 * the rounds several abreast. When decrypting they can be neighbours, as chaining comes after the rounds. When
 * encrypting it comes before, so each is from a different packet.
 */
#include <endian.h>

#include "rx.h"

enum { ROUNDS = 16, LANES = 6, BLOCK = 8 };

typedef struct {
  uint32_t round_keys[ROUNDS];
  uint32_t iv[2];
} schedule;

typedef struct {
  uint32_t start, length;
} span;

/* Each S-box with its output already moved to its place in the word and rotated. */
static uint32_t tables[4][256];

static inline uint32_t mix(uint32_t word) {
  return tables[0][word >> 24] ^ tables[1][word >> 16 & 255] ^ tables[2][word >> 8 & 255] ^ tables[3][word & 255];
}

static inline uint64_t load(const uint8_t *bytes) {
  uint64_t block;
  memcpy(&block, bytes, BLOCK);
  return be64toh(block);
}

static inline void store(uint8_t *bytes, uint64_t block) {
  block = htobe64(block);
  memcpy(bytes, &block, BLOCK);
}

static inline uint64_t join(uint32_t left, uint32_t right) { return (uint64_t)left << 32 | right; }

/* Decryption is the same rounds with the keys in reverse and the halves exchanged. */
static inline void run_rounds(const uint32_t *keys, int step, uint32_t first[LANES], uint32_t second[LANES]) {
  for (int round = 0; round < ROUNDS; round += 2) {
#pragma GCC unroll 8
    for (int lane = 0; lane < LANES; lane++) first[lane] ^= mix(second[lane] ^ keys[round * step]);
#pragma GCC unroll 8
    for (int lane = 0; lane < LANES; lane++) second[lane] ^= mix(first[lane] ^ keys[(round + 1) * step]);
  }
}

static void decrypt_span(const schedule *key, uint8_t *bytes, size_t length) {
  uint64_t chain = join(key->iv[0], key->iv[1]);
  for (size_t at = 0; at < length;) {
    uint32_t left[LANES] = {0}, right[LANES] = {0};
    for (size_t lane = 0; lane < LANES && at + lane * BLOCK < length; lane++) {
      uint64_t cipher = load(bytes + at + lane * BLOCK);
      left[lane] = cipher >> 32, right[lane] = cipher;
    }
    run_rounds(&key->round_keys[ROUNDS - 1], -1, right, left);
    for (size_t lane = 0; lane < LANES && at < length; lane++, at += BLOCK) {
      uint64_t plain = join(left[lane], right[lane]) ^ chain;
      chain = plain ^ load(bytes + at);
      store(bytes + at, plain);
    }
  }
}

/* Encrypts up to LANES spans. */
static void encrypt_spans(const schedule *key, uint8_t *bytes, const span *spans, size_t count) {
  uint64_t chain[LANES];
  size_t longest = 0;
  for (size_t lane = 0; lane < count; lane++) {
    chain[lane] = join(key->iv[0], key->iv[1]);
    if (spans[lane].length > longest) longest = spans[lane].length;
  }
  for (size_t at = 0; at < longest; at += BLOCK) {
    uint32_t left[LANES] = {0}, right[LANES] = {0};
    for (size_t lane = 0; lane < count; lane++) {
      if (at >= spans[lane].length) continue;
      uint64_t input = load(bytes + spans[lane].start + at) ^ chain[lane];
      left[lane] = input >> 32, right[lane] = input;
    }
    run_rounds(key->round_keys, 1, left, right);
    for (size_t lane = 0; lane < count; lane++) {
      if (at >= spans[lane].length) continue;
      uint64_t cipher = join(left[lane], right[lane]);
      chain[lane] = cipher ^ load(bytes + spans[lane].start + at);
      store(bytes + spans[lane].start + at, cipher);
    }
  }
}

static bool get_schedule(napi_env env, napi_value value, schedule **key) {
  size_t size;
  return get_buffer(env, value, (uint8_t **)key, &size) && expect(env, size == sizeof **key, "expected a key schedule");
}

static bool check_span(napi_env env, span part, size_t size) {
  return expect(env, part.length % BLOCK == 0 && (uint64_t)part.start + part.length <= size,
                "a span must be whole blocks inside the buffer");
}

static napi_value fcrypt_load_sboxes(napi_env env, napi_callback_info info) {
  static const int shifts[] = {8, 0, 16, 24};
  napi_value argument;
  uint8_t *sboxes;
  size_t size;
  if (!get_arguments(env, info, 1, &argument) || !get_buffer(env, argument, &sboxes, &size) ||
      !expect(env, size == 4 * 256, "expected four S-boxes"))
    return NULL;
  for (size_t i = 0; i < size; i++) {
    uint32_t word = (uint32_t)sboxes[i] << shifts[i / 256];
    tables[i / 256][i % 256] = word >> 5 | word << 27;
  }
  return NULL;
}

static napi_value fcrypt_encrypt(napi_env env, napi_callback_info info) {
  napi_value arguments[4];
  schedule *key;
  uint8_t *bytes;
  span *spans;
  size_t size, spans_size;
  uint32_t count;
  if (!get_arguments(env, info, COUNT_OF(arguments), arguments) || !get_schedule(env, arguments[0], &key) ||
      !get_buffer(env, arguments[1], &bytes, &size) || !get_buffer(env, arguments[2], (uint8_t **)&spans, &spans_size) ||
      !get_uint32(env, arguments[3], &count) || !expect(env, count <= spans_size / sizeof *spans, "too few spans"))
    return NULL;
  for (size_t i = 0; i < count; i++)
    if (!check_span(env, spans[i], size)) return NULL;
  for (size_t i = 0; i < count; i += LANES) encrypt_spans(key, bytes, spans + i, count - i < LANES ? count - i : LANES);
  return NULL;
}

static napi_value fcrypt_decrypt(napi_env env, napi_callback_info info) {
  napi_value arguments[4];
  schedule *key;
  uint8_t *bytes;
  size_t size;
  span part;
  if (!get_arguments(env, info, COUNT_OF(arguments), arguments) || !get_schedule(env, arguments[0], &key) ||
      !get_buffer(env, arguments[1], &bytes, &size) || !get_uint32(env, arguments[2], &part.start) ||
      !get_uint32(env, arguments[3], &part.length) || !check_span(env, part, size))
    return NULL;
  decrypt_span(key, bytes + part.start, part.length);
  return NULL;
}

void export_fcrypt(napi_env env, napi_value exports) {
  export_function(env, exports, "loadSboxes", fcrypt_load_sboxes);
  export_function(env, exports, "encrypt", fcrypt_encrypt);
  export_function(env, exports, "decrypt", fcrypt_decrypt);
}
