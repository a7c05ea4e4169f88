/* Stops a thread between taking a free run from the heap and opening it. */
#pragma once

/* Called once, by the thread that set it. */
extern _Thread_local void (*after_next_cut)(void);
