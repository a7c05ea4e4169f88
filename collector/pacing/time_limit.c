#include "collector/pacing/time_limit.h"

#include "base/system.h"

#define PERIOD (2000 * MILLISECOND)

bool time_limit_is_exceeded(time_limit *limit, double share, cpu_clocks now) {
    const cpu_clocks since = limit->since;
    bool is_over = since.wall_ns && (double)(now.collection_ns - since.collection_ns) >
                                        share * (double)(now.process_ns - since.process_ns);
    if (!is_over)
        *limit = (time_limit){now, now};
    else if (now.wall_ns - limit->halfway.wall_ns >= PERIOD)
        *limit = (time_limit){limit->halfway, now};
    return is_over && now.wall_ns - since.wall_ns >= PERIOD;
}
