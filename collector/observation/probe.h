/* USDT probes of the provider "tenure", where sys/sdt.h is installed. Each is a nop until a tracer attaches.
 * docs/debugging.md lists them; a released name or argument never changes. */
#pragma once

#if __has_include(<sys/sdt.h>)
#define SDT_USE_VARIADIC
#define STAP_SDT_ARG_CONSTRAINT r /* perf and libbpf cannot read every form of memory operand */
#include <sys/sdt.h>
#define PROBE(name, ...) STAP_PROBEV(tenure, name, __VA_ARGS__)
#else
static inline void probe_ignore(const void *heap, ...) {
    (void)heap;
}
#define PROBE(name, ...) probe_ignore(__VA_ARGS__)
#endif
