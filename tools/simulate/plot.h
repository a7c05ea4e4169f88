/* One picture: the density of lifetimes, and both measures of pause against tenured garbage. */
#pragma once

#include "tools/simulate/summary.h"

/* The gnuplot terminal for a name that ends in .svg or .png; otherwise NULL. */
const char *plot_terminal(const char *path);

/* `run` must hold a sweep. */
bool plot_write(const summary *run, const char *path, const char *trace_path, tn_error *error);
