/* Sums up, for each route, what had been observed by its departure. docs/live.md has the equations.

   A row belongs to the smallest group of roads that it shares with the route, and to a bin: that of its
   age, or the last if it ended at the route's time of day on a like day. That pair is its cell.
   The cells of one level and one bin make a pool, whose observation is a weighted mean of residuals.
   The last pool holds the rows of the route's own trip, if that is under way. */
#ifndef ETAFAST_POOLING_H
#define ETAFAST_POOLING_H

#include <math.h>

#include "common/parallel.h"
#include "common/week.h"
#include "live/recent_rows.h"

enum { MAX_POOLS = 48, DAY_SECONDS = 86400, UNREST_TRIPS = 5, MOST_UNREST = 50 };
/* Of today's shift beforehand, and of one pool about it. */
static const double SHIFT_VARIANCE = 0.006, POOL_VARIANCE = 0.003;

typedef struct {
    const recent_rows *store;
    int levels, bins;         /* the city is the last level */
    const double *ages;       /* the edges of all bins but the last, in seconds, from 0 */
    int like_days;            /* how many days back the last bin reaches */
    const double *day_weights; /* of its rows, for each of those days */
    double same_hour;         /* how far from the route's time of day a row of the last bin may end */
    const double *variances;  /* bins: rough variances of a group's effect, which only shape the weights */
    double driver_variance;   /* likewise */
    double under_way;         /* a trip is under way if one of its rows is at most this old */
    double first_weight, last_weight; /* factors on the weights of a trip's first row, and of its latest */
    double usual_deviations;  /* a residual beyond this many standard deviations is a surprise */
    int today;                /* how many of the bins count as today */
    double unrest;            /* see `scale_by_unrest` */
    int64_t city_samples, route_samples, group_samples; /* the most events looked up in a bin */

    const int64_t *offsets;   /* of the routes */
    const int32_t *segments;  /* nodes; -1 where nothing has been observed of an unseen segment */
    const double *shares;     /* of the route's time */
    const double *novelties;  /* near 1 for a segment that the fit barely saw, near 0 for a busy one */
    const double *departures, *since, *until; /* rows count if since < end <= until <= departure */
    const double *middles;    /* the mean time at which the route's traversals should end */
    const int32_t *own_trips; /* routes × 2: the trips that the route may be the rest of, or -1 */

    double *means, *noise;    /* routes × pools */
    double *overlaps;         /* routes × (levels + 2) × (pools + 1)²: each level, novelty, and the driver */
    double *scatter;          /* routes × 2 × bins: see `sum_scatter` */
    double *factors;          /* routes: see `scale_by_unrest` */
} pooling_job;

/* A group of roads whose effects are modelled: one that the route touches, or one that a sampled row lies in. */
typedef struct {
    int32_t node, parent, level; /* the parent is an index among these groups */
    int32_t cell;                /* and so is the smallest group around it that the route touches */
    double share, novelty;
} route_group;

/* Consecutive rows of one trip in one group and one bin. In the last bin, each row has a weight of its own. */
typedef struct {
    int32_t trip, group, cell, bin, pool;
    double weight, sum, damping;
    double surprise; /* the most that one row adds to the sum beyond its usual deviations */
} leg;

/* Totals over the trips of a bin, where r is a trip's mean residual and p is the precision of r. */
typedef struct {
    double trips, p, pr, prr;
} trip_moments;

typedef struct {
    int32_t *group_of; /* for each node, 1 + its index among the route's groups, or 0 */
    int64_t *taken_by; /* for each trip, 1 + the last route that took it */
    route_group *groups;
    leg *legs;
    trip_moments moments[MAX_POOLS];
    double *cells, *loadings; /* groups × (bins + 1), and groups × (pools + 1) */
    int64_t n_groups, n_touched, n_legs, group_room, leg_room, cell_room, loading_room;
} workspace;

static inline int pool_count(const pooling_job *job) { return job->levels * job->bins + 1; }

/* Lists a group after its parent, so that the city is first. Returns its index. */
static int32_t group_index(const road_node *nodes, workspace *work, int32_t node, int touched) {
    if (!work->group_of[node]) {
        int32_t parent = node == CITY ? -1 : group_index(nodes, work, nodes[node].parent, touched);
        int32_t cell = touched ? (int32_t)work->n_groups : work->groups[parent].cell;
        work->groups[work->n_groups++] = (route_group){node, parent, nodes[node].level, cell, 0, 0};
        work->group_of[node] = (int32_t)work->n_groups;
    }
    return work->group_of[node] - 1;
}

static void find_groups(const pooling_job *job, workspace *work, int64_t route) {
    group_index(job->store->nodes, work, CITY, 1);
    for (int64_t i = job->offsets[route]; i < job->offsets[route + 1]; i++) {
        int32_t group = (int32_t)work->n_groups;
        if (job->segments[i] >= 0) group = group_index(job->store->nodes, work, job->segments[i], 1);
        else work->groups[work->n_groups++] = (route_group){CITY, 0, 0, group, 0, 0};
        work->groups[group].novelty = job->novelties[i];
        for (; group >= 0; group = work->groups[group].parent) work->groups[group].share += job->shares[i];
    }
    work->n_touched = work->n_groups;
}

static inline void add_to_leg(const pooling_job *job, leg *l, double residual, double weight) {
    const double sum = weight * residual, usual = job->usual_deviations;
    l->weight += weight, l->sum += sum;
    if (sum * residual > usual * usual) l->surprise = MAX(l->surprise, fabs(sum) - usual * sqrt(weight));
}

/* The route's time of day on an earlier day, and the weight of that day: 0 unless it is a like day. */
typedef struct {
    double clock, weight;
} same_hour;

static inline same_hour same_hour_near(const pooling_job *job, int64_t route, double time) {
    const double middle = job->middles[route], days = rint((middle - time) / DAY_SECONDS);
    const double clock = middle - days * DAY_SECONDS;
    const int like = days >= 1 && days <= job->like_days && on_weekend(clock) == on_weekend(middle);
    return (same_hour){clock, like ? job->day_weights[(int)days - 1] : 0};
}

/* Cuts a trip into legs, unless the route has taken it already. Returns 0 if memory ran out. */
static int take_trip(const pooling_job *job, workspace *work, int64_t route, int32_t number, int own) {
    if (work->taken_by[number] == route + 1) return 1;
    work->taken_by[number] = route + 1;
    const recent_trip *trip = job->store->trips + number;
    if (!reserve(&work->legs, &work->leg_room, work->n_legs + trip->count, sizeof(leg))) return 0;
    const road_node *nodes = job->store->nodes;
    const double departure = job->departures[route], oldest = MAX(job->since[route], departure - job->ages[job->bins - 1]);
    leg *first = work->legs + work->n_legs, *next = first;
    int age = 0;
    const int64_t last = rows_by(trip, job->until[route]) - 1;
    same_hour nearest = {.clock = INFINITY};
    for (int64_t i = last; i >= 0 && trip->rows[i].end > oldest; i--) {
        const recent_row *row = trip->rows + i;
        while (row->end <= departure - job->ages[age + 1]) age++;
        if (nearest.clock - row->end > DAY_SECONDS / 2) nearest = same_hour_near(job, route, row->end);
        const double apart = fabs(row->end - nearest.clock);
        const double nearness = own || apart >= job->same_hour ? 0 : nearest.weight * (1 - apart / job->same_hour);
        const int bin = nearness > 0 ? job->bins - 1 : age;
        int32_t node = row->node;
        while (!work->group_of[node]) node = nodes[node].parent;
        int32_t group = work->group_of[node] - 1;
        if (next == first || next[-1].group != group || next[-1].bin != bin || nearness > 0) {
            const int32_t cell = work->groups[group].cell, pool = work->groups[cell].level * job->bins + bin;
            *next++ = (leg){number, group, cell, bin, pool, .damping = nearness > 0 ? nearness : 1};
        }
        const double factor = last == 0 ? 1 : i == 0 ? job->first_weight : i == last ? job->last_weight : 1;
        add_to_leg(job, next - 1, row->residual, factor * row->weight);
    }
    work->n_legs += next - first;
    if (own) {
        for (leg *l = first; l < next; l++) l->bin = job->bins, l->pool = pool_count(job) - 1;
        return 1;
    }
    /* Many rows of one driver say less than as many rows of different drivers, so they are damped. */
    double by_level[MAX_POOLS], weight = 0, sum = 0;
    memset(by_level, 0, job->levels * sizeof(double));
    for (leg *l = first; l < next; l++) by_level[work->groups[l->cell].level] += l->weight, sum += l->sum;
    for (int level = 0; level < job->levels; level++)
        weight += by_level[level], by_level[level] = 1 / (1 + job->driver_variance * by_level[level]);
    for (leg *l = first; l < next; l++) l->damping *= by_level[work->groups[l->cell].level];
    if (weight > 0) {
        double mean = sum / weight, precision = weight / (1 + job->driver_variance * weight);
        trip_moments *m = work->moments + first->bin;
        m->trips += 1, m->p += precision, m->pr += precision * mean, m->prr += precision * mean * mean;
    }
    return 1;
}

static int take_event(const pooling_job *job, workspace *work, int64_t route, event e) {
    return take_trip(job, work, route, e.trip, 0);
}

/* Lists the groups that an event lies in. Without them, a jam off the route would pass for a slow city. */
static int list_groups(const pooling_job *job, workspace *work, int64_t route, event e) {
    const recent_trip *trip = job->store->trips + e.trip;
    for (int64_t i = rows_by(trip, e.end) - 1; i >= 0 && trip->rows[i].end == e.end; i--) {
        if (!reserve(&work->groups, &work->group_room, work->n_groups + job->levels, sizeof(route_group))) return 0;
        group_index(job->store->nodes, work, trip->rows[i].node, 0);
    }
    return 1;
}

/* Visits evenly spaced events in each bin, or all where there are at most `samples`. The
   spacing is counted from a fixed time, so the sample changes little from one departure to the next. */
static int visit_sample(const pooling_job *job, workspace *work, int64_t route, const timeline *line, int64_t samples,
                        int (*visit)(const pooling_job *, workspace *, int64_t, event)) {
    const double departure = job->departures[route];
    int64_t high = ended_by(line, job->until[route]), low;
    for (int bin = 0; bin < job->bins - 1 && high; bin++, high = low) {
        low = MIN(high, ended_by(line, MAX(job->since[route], departure - job->ages[bin + 1])));
        int64_t stride = 1, first = low;
        if (high - low > samples) {
            double width = job->ages[bin + 1] - job->ages[bin];
            int64_t anchor = ended_by(line, floor((departure - job->ages[bin]) / width) * width);
            stride = (high - low + samples - 1) / samples;
            first += (MAX(anchor, low) - low) % stride;
        }
        for (int64_t e = first; e < high; e += stride)
            if (!visit(job, work, route, line->events[e])) return 0;
    }
    return 1;
}

/* Takes the trips of evenly spaced events at the route's time of day, on each like day. */
static int take_same_hours(const pooling_job *job, workspace *work, int64_t route, const timeline *line,
                           int64_t samples) {
    const double since = MAX(job->since[route], line->events[0].end - 1);
    for (int days = 1; days <= job->like_days; days++) {
        const same_hour then = same_hour_near(job, route, job->middles[route] - days * DAY_SECONDS);
        if (then.clock + job->same_hour <= since) break;
        if (!then.weight) continue;
        const int64_t low = ended_by(line, MAX(since, then.clock - job->same_hour));
        const int64_t high = ended_by(line, MIN(job->until[route], then.clock + job->same_hour));
        for (int64_t e = low; e < high; e += (high - low + samples - 1) / samples)
            if (!take_event(job, work, route, line->events[e])) return 0;
    }
    return 1;
}

/* The trip that the route is the rest of, or -1. */
static int32_t trip_under_way(const pooling_job *job, int64_t route) {
    const double departure = job->departures[route];
    for (const int32_t *own = job->own_trips + 2 * route, *end = own + 2; own < end; own++) {
        const int64_t count = *own < 0 ? 0 : rows_by(job->store->trips + *own, job->until[route]);
        if (count && job->store->trips[*own].rows[count - 1].end >= departure - job->under_way) return *own;
    }
    return -1;
}

static int take_sample(const pooling_job *job, workspace *work, int64_t route, const timeline *line, int64_t samples) {
    return !line->count || (visit_sample(job, work, route, line, samples, take_event) &&
                            take_same_hours(job, work, route, line, 1 + samples / 4));
}

static int take_trips(const pooling_job *job, workspace *work, int64_t route) {
    const road_node *nodes = job->store->nodes;
    if (!visit_sample(job, work, route, &nodes[CITY].seen, job->group_samples, list_groups)) return 0;
    const int32_t own = trip_under_way(job, route);
    if (own >= 0 && !take_trip(job, work, route, own, 1)) return 0;
    int64_t lines = 0;
    for (int64_t g = 1; g < work->n_touched; g++) lines += work->groups[g].level == 1;
    int64_t samples = MAX(job->route_samples / 16, job->route_samples / MAX(lines, 1));
    for (int64_t g = 1; g < work->n_touched; g++) {
        int32_t node = work->groups[g].node;
        if (node != CITY && !take_sample(job, work, route, &nodes[node].seen, samples)) return 0;
    }
    return take_sample(job, work, route, &nodes[CITY].seen, job->city_samples);
}

/* Adds scale·vvᵀ to a matrix of this size. */
static void add_square(double *restrict matrix, const double *restrict v, double scale, int size) {
    int places[MAX_POOLS + 1], count = 0;
    for (int p = 0; p < size; p++) places[count] = p, count += v[p] != 0;
    for (int i = 0; i < count; i++)
        for (int j = 0; j < count; j++) matrix[places[i] * size + places[j]] += scale * (v[places[i]] * v[places[j]]);
}

/* Leaves in `cells` the factor on the weights of each cell's rows, such that each pool's weights add up to 1.
   A cell counts by its group's share of the route, and by how well its rows measure that group. */
static void weigh_cells(const pooling_job *job, workspace *work) {
    const int width = job->bins + 1, own = pool_count(job) - 1;
    double totals[MAX_POOLS] = {0};
    memset(work->cells, 0, work->n_touched * width * sizeof(double));
    for (const leg *l = work->legs; l < work->legs + work->n_legs; l++)
        work->cells[l->cell * width + l->bin] += l->damping * l->weight;
    for (int64_t g = 0; g < work->n_touched; g++) {
        const route_group *group = work->groups + g;
        double *cells = work->cells + g * width;
        for (int bin = 0; bin < job->bins; bin++) {
            double factor = group->share / (cells[bin] + 1 / (job->variances[bin] + job->variances[0] * group->novelty));
            totals[group->level * job->bins + bin] += factor * cells[bin];
            cells[bin] = factor;
        }
        totals[own] += cells[job->bins];
    }
    for (int p = 0; p <= own; p++) totals[p] = totals[p] > 0 ? 1 / totals[p] : 0;
    for (int64_t g = 0; g < work->n_touched; g++) {
        for (int bin = 0; bin < job->bins; bin++) work->cells[g * width + bin] *= totals[work->groups[g].level * job->bins + bin];
        work->cells[g * width + job->bins] = totals[own];
    }
}

/* Each pool's mean and the variance of its independent errors, and the overlaps: for each kind of effect, the
   sum over groups (or drivers) of vvᵀ, where v holds each pool's weight on the group and then the route's. */
static void sum_pools(const pooling_job *job, workspace *work, int64_t route) {
    const int pools = pool_count(job), size = pools + 1;
    double *means = job->means + route * pools, *noise = job->noise + route * pools;
    double *overlaps = job->overlaps + route * (job->levels + 2) * size * size;
    double *drivers = overlaps + (job->levels + 1) * size * size, driver[MAX_POOLS + 1] = {0};
    double surprises[MAX_POOLS] = {0};
    memset(work->loadings, 0, work->n_groups * size * sizeof(double));
    for (const leg *l = work->legs, *end = l + work->n_legs; l < end; l++) {
        double factor = l->damping * work->cells[l->cell * (job->bins + 1) + l->bin], weight = factor * l->weight;
        means[l->pool] += factor * l->sum;
        noise[l->pool] += factor * weight;
        work->loadings[(int64_t)l->group * size + l->pool] += weight;
        driver[l->pool] += weight;
        surprises[l->pool] = MAX(surprises[l->pool], factor * l->surprise);
        if (l + 1 == end || l[1].trip != l->trip) {
            driver[pools] = l->bin == job->bins ? work->groups[0].share : 0;
            add_square(drivers, driver, 1, size);
            memset(driver, 0, size * sizeof(double));
        }
    }
    /* The greatest surprise counts as noise, so one row cannot carry a pool, while many that agree can. */
    for (int p = 0; p < pools; p++) noise[p] += surprises[p] * surprises[p];
    drivers[size * size - 1] = work->groups[0].share * work->groups[0].share;
    for (int64_t g = work->n_groups - 1; g >= 0; g--) {
        const route_group *group = work->groups + g;
        double *loadings = work->loadings + g * size;
        for (int p = 0; g && p < pools; p++) work->loadings[(int64_t)group->parent * size + p] += loadings[p];
        loadings[pools] = group->share;
        add_square(overlaps + group->level * size * size, loadings, 1, size);
        if (group->novelty) add_square(overlaps + job->levels * size * size, loadings, group->novelty, size);
    }
}

/* For each bin: the number of trips, and then the sum of their standardised squares about the bin's mean. */
static void sum_scatter(const pooling_job *job, const workspace *work, int64_t route) {
    double *trips = job->scatter + route * 2 * job->bins, *squares = trips + job->bins;
    for (int bin = 0; bin < job->bins; bin++) {
        const trip_moments *m = work->moments + bin;
        trips[bin] = m->trips, squares[bin] = m->trips > 1 ? MAX(0, m->prr - m->pr * m->pr / m->p) : 0;
    }
}

/* Traffic that is far from usual also changes more than usual, as in a snowstorm. So the variances of the roads'
   effects grow by the factor 1 + (shift / unrest)², once several trips have shown today's mean shift. */
static void scale_by_unrest(const pooling_job *job, const workspace *work, int64_t route) {
    const int pools = pool_count(job), entries = (pools + 1) * (pools + 1);
    const double *means = job->means + route * pools, *noise = job->noise + route * pools;
    double sum = 0, weight = 1 / SHIFT_VARIANCE, trips = 0;
    for (int bin = 0; bin < job->today; bin++) {
        trips += work->moments[bin].trips;
        for (int p = bin; p < pools - 1; p += job->bins)
            if (noise[p] > 0) sum += means[p] / (noise[p] + POOL_VARIANCE), weight += 1 / (noise[p] + POOL_VARIANCE);
    }
    const double shift = sum / weight / job->unrest;
    const double factor = 1 + MIN(shift * shift, MOST_UNREST) * trips / (trips + UNREST_TRIPS);
    double *overlaps = job->overlaps + route * (job->levels + 2) * entries;
    for (int i = 0; i < job->levels * entries; i++) overlaps[i] *= factor;
    job->factors[route] = factor;
}

static int pool_route(const pooling_job *job, workspace *work, int64_t route) {
    int64_t most_groups = 1 + (job->offsets[route + 1] - job->offsets[route]) * job->levels;
    if (!reserve(&work->groups, &work->group_room, most_groups, sizeof(route_group))) return 0;
    work->n_groups = work->n_legs = 0;
    memset(work->moments, 0, job->bins * sizeof(trip_moments));
    find_groups(job, work, route);
    int ok = take_trips(job, work, route) &&
             reserve(&work->cells, &work->cell_room, work->n_touched * (job->bins + 1), sizeof(double)) &&
             reserve(&work->loadings, &work->loading_room, work->n_groups * (pool_count(job) + 1), sizeof(double));
    if (ok) {
        weigh_cells(job, work);
        sum_pools(job, work, route);
        sum_scatter(job, work, route);
        scale_by_unrest(job, work, route);
    }
    for (int64_t g = 0; g < work->n_groups; g++) work->group_of[work->groups[g].node] = 0;
    return ok;
}

static void pool_routes(worker *self, void *data, int64_t begin, int64_t end) {
    const pooling_job *job = data;
    int64_t *marks = thread_scratch(self, job->store->n_trips * sizeof(int64_t) + job->store->n_nodes * sizeof(int32_t));
    if (!marks) return;
    workspace work = {.taken_by = marks, .group_of = (int32_t *)(marks + job->store->n_trips)};
    for (int64_t route = begin; route < end; route++)
        if (!pool_route(job, &work, route)) stop(self, OUT_OF_MEMORY);
    free(work.groups), free(work.legs), free(work.cells), free(work.loadings);
}

#endif
