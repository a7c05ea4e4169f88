/* What the collector tells its log. docs/formats.md describes the records. */
#pragma once

#include "base/meta.h"
#include "base/options/options.h"
#include "formats/log_schema.h"

/* Any thread may write. Each record is one write(2), and no call allocates after the log is open. Every call
 * but the first two accepts a NULL log and does nothing, except that a warning then goes to standard error.
 */
typedef struct event_log event_log;

/* `settings->log` is not empty, and the defaults in `settings` are resolved. */
event_log *event_log_open(meta_arena *arena, uint64_t time_ns, const options *settings, uint64_t region_size,
                          tn_error *error);

/* Goes on wherever `settings->log` leads now, if anywhere; one thread at a time. The file that it is writing
 * to already is never emptied. A failure changes nothing. */
bool event_log_reopen(event_log *log, uint64_t time_ns, const options *settings, uint64_t region_size,
                      tn_error *error);

void event_log_close(event_log *log, uint64_t time_ns); /* writes the last record */
void event_log_after_fork(event_log *log);              /* in the child */

void log_options(event_log *log, uint64_t time_ns, const options *settings); /* when they have changed */
void log_cycle(event_log *log, const cycle_event *cycle);
void log_late_thread(event_log *log, uint64_t time_ns, pid_t tid, const char *name, uint64_t late_ns);
void log_site(event_log *log, uint64_t time_ns, const char *site, const char *type, const char *context,
              site_change change);
void log_survival(event_log *log, uint64_t time_ns, const survival_event *survival);
void log_out_of_memory(event_log *log, uint64_t time_ns, uint64_t bytes_wanted);
void log_warning(event_log *log, uint64_t time_ns, const char *message);
