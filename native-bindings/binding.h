/*
 * Node-API helpers shared by every binding.
 *
 * Each get_* helper returns false with a JavaScript exception pending, so a function reads its arguments with one
 * `if (!get_a(...) || !get_b(...)) return NULL;`. Each throw_* helper returns NULL, for `return throw_*(...)`.
 */
#ifndef AFSD_BINDING_H
#define AFSD_BINDING_H

#define NAPI_VERSION 8
#include <node_api.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

/* Exported by Node, which carries libuv; node-api-headers has no uv.h. */
extern char *uv_err_name_r(int error, char *name, size_t capacity);

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline napi_value make_int32(napi_env env, int32_t number) {
  napi_value value = NULL;
  napi_create_int32(env, number, &value);
  return value;
}

static inline napi_value make_uint32(napi_env env, uint32_t number) {
  napi_value value = NULL;
  napi_create_uint32(env, number, &value);
  return value;
}

static inline napi_value make_double(napi_env env, double number) {
  napi_value value = NULL;
  napi_create_double(env, number, &value);
  return value;
}

static inline napi_value make_bool(napi_env env, bool flag) {
  napi_value value = NULL;
  napi_get_boolean(env, flag, &value);
  return value;
}

static inline napi_value make_string(napi_env env, const char *utf8) {
  napi_value value = NULL;
  napi_create_string_utf8(env, utf8, NAPI_AUTO_LENGTH, &value);
  return value;
}

/* One character a byte: the form in which file names travel. */
static inline napi_value make_latin1(napi_env env, const char *bytes) {
  napi_value value = NULL;
  napi_create_string_latin1(env, bytes, NAPI_AUTO_LENGTH, &value);
  return value;
}

/* A Buffer holding a copy of the bytes. */
static inline napi_value make_buffer(napi_env env, const void *bytes, size_t length) {
  napi_value value = NULL;
  napi_create_buffer_copy(env, length, bytes, NULL, &value);
  return value;
}

static inline napi_value make_object(napi_env env) {
  napi_value value = NULL;
  napi_create_object(env, &value);
  return value;
}

static inline void set_property(napi_env env, napi_value object, const char *name, napi_value value) {
  napi_set_named_property(env, object, name, value);
}

static inline napi_value throw_error(napi_env env, const char *message) {
  napi_throw_error(env, NULL, message);
  return NULL;
}

/* Throws an Error shaped like Node's own: `code` ("ENOENT"), a negative `errno`, and `syscall`. */
static inline napi_value throw_errno(napi_env env, int error, const char *syscall) {
  char code[64], message[256];
  napi_value exception;
  uv_err_name_r(-error, code, sizeof code);
  snprintf(message, sizeof message, "%s: %s", syscall, strerror(error));
  if (napi_create_error(env, make_string(env, code), make_string(env, message), &exception) != napi_ok) return NULL;
  set_property(env, exception, "errno", make_int32(env, -error));
  set_property(env, exception, "syscall", make_string(env, syscall));
  napi_throw(env, exception);
  return NULL;
}

static inline bool expect(napi_env env, bool holds, const char *complaint) {
  if (!holds) napi_throw_type_error(env, NULL, complaint);
  return holds;
}

/* Fills `arguments` with `count` values; those the caller left out are undefined. */
static inline bool get_arguments(napi_env env, napi_callback_info info, size_t count, napi_value *arguments) {
  return expect(env, napi_get_cb_info(env, info, &count, arguments, NULL, NULL) == napi_ok, "expected arguments");
}

static inline bool get_int32(napi_env env, napi_value value, int32_t *number) {
  return expect(env, napi_get_value_int32(env, value, number) == napi_ok, "expected a number");
}

static inline bool get_uint32(napi_env env, napi_value value, uint32_t *number) {
  return expect(env, napi_get_value_uint32(env, value, number) == napi_ok, "expected a number");
}

static inline bool get_int64(napi_env env, napi_value value, int64_t *number) {
  return expect(env, napi_get_value_int64(env, value, number) == napi_ok, "expected a number");
}

static inline bool get_double(napi_env env, napi_value value, double *number) {
  return expect(env, napi_get_value_double(env, value, number) == napi_ok, "expected a number");
}

static inline bool get_bool(napi_env env, napi_value value, bool *flag) {
  return expect(env, napi_get_value_bool(env, value, flag) == napi_ok, "expected a boolean");
}

/* The memory of a Buffer or any typed array, valid while the value is reachable. `length` is in bytes. */
static inline bool get_buffer(napi_env env, napi_value value, uint8_t **bytes, size_t *length) {
  return expect(env, napi_get_buffer_info(env, value, (void **)bytes, length) == napi_ok, "expected a buffer");
}

typedef napi_status (*string_reader)(napi_env, napi_value, char *, size_t, size_t *);

static inline bool read_string(napi_env env, napi_value value, string_reader read, char *text, size_t capacity) {
  size_t length;
  return expect(env, read(env, value, NULL, 0, &length) == napi_ok, "expected a string") &&
         expect(env, length < capacity, "string is too long") && read(env, value, text, capacity, &length) == napi_ok &&
         expect(env, strlen(text) == length, "string holds a NUL");
}

/* Copies a string as UTF-8, with a final NUL. One that does not fit is refused, never cut. */
static inline bool get_string(napi_env env, napi_value value, char *text, size_t capacity) {
  return read_string(env, value, napi_get_value_string_utf8, text, capacity);
}

/* As get_string, one byte a character. */
static inline bool get_latin1(napi_env env, napi_value value, char *text, size_t capacity) {
  return read_string(env, value, napi_get_value_string_latin1, text, capacity);
}

static inline void export_function(napi_env env, napi_value exports, const char *name, napi_callback function) {
  napi_value value;
  if (napi_create_function(env, name, NAPI_AUTO_LENGTH, function, NULL, &value) == napi_ok)
    set_property(env, exports, name, value);
}

#endif
