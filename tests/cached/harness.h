/* Starts a tenure-cached on a free loopback port, and talks to it. Any surprise fails the running test. */
#pragma once

#include "../await.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

enum { MIB = 1 << 20 };

extern const char server_path[];
extern unsigned server_port, server_http_port;

/* With two threads. `options` are the collector's. */
void server_start(unsigned megabytes, const char *options);

/* The same, in a process that may have only so many descriptors. */
void server_start_limited(unsigned megabytes, const char *options, unsigned descriptors);

void server_signal(int number);
bool server_is_asleep(void);

/* Starts a memcached beside the server, and connects to it. server_stop ends it too. */
FILE *memcached_start(void);

/* A cmocka teardown, which fails unless the server was still running and exits with 0: so it also catches
 * a sanitizer's report. */
int server_stop(void **state);

uint64_t server_stat(const char *name);
uint64_t server_stat_of(const char *topic, const char *name);

/* A connection: write to its descriptor, read from the stream, close with fclose. */
FILE *client_connect(void);
void send_bytes(FILE *client, const void *bytes, size_t size);
void send_text(FILE *client, const char *format, ...) __attribute__((format(printf, 2, 3)));
void expect_bytes(FILE *client, const void *bytes, size_t size);
void expect_text(FILE *client, const char *text);
void exchange(FILE *client, const char *request, const char *reply);

/* Values of `size` bytes that follow from `seed`. */
void send_value(FILE *client, unsigned seed, size_t size);
void expect_item(FILE *client, const char *key, unsigned seed, size_t size);
void set_value(FILE *client, const char *key, unsigned seed, size_t size);
void set_values(FILE *client, size_t count, size_t size); /* under keys of their own */

/* Runs a shell command, and returns its exit code. `output` gets the start of what it printed. */
int run_command(char *output, size_t capacity, const char *format, ...) __attribute__((format(printf, 3, 4)));
