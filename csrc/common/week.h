/* Where in the week a clock lies. A clock is local seconds since 1970 began, which was on a Thursday. */
#ifndef ETAFAST_WEEK_H
#define ETAFAST_WEEK_H

#include <math.h>

/* Hours since Monday began. */
static inline double hour_of_week(double clock) {
    const double hours = clock / 3600 + 72;
    return hours - 168 * floor(hours / 168);
}

static inline int on_weekend(double clock) { return hour_of_week(clock) >= 120; }

#endif
