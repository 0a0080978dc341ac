/* Sums up, for each route, what had been observed by its departure. docs/live.md has the equations.

   A row belongs to the smallest group of roads that it shares with the route, and to a bin of age. That
   pair is its cell. The cells of one level and one bin make a pool, whose observation is a weighted mean of
   residuals. The last pool holds the rows of the route's own trip, if that is under way. */
#ifndef ETAFAST_POOLING_H
#define ETAFAST_POOLING_H

#include <math.h>

#include "common/parallel.h"
#include "live/recent_rows.h"

enum { MAX_POOLS = 48, MOMENTS = 4 };

typedef struct {
    const recent_rows *store;
    int levels, bins;         /* the city is the last level */
    const double *ages;       /* bins + 1 edges, in seconds, from 0 */
    const double *variances;  /* bins: rough variances of a group's effect, which only shape the weights */
    double driver_variance;   /* likewise */
    double under_way;         /* a trip is under way if one of its rows is at most this old */
    int64_t city_samples, route_samples; /* the most events looked up in a bin */

    const int64_t *offsets;   /* of the routes */
    const int32_t *segments;  /* nodes; -1 where nothing has been observed of an unseen segment */
    const double *shares;     /* of the route's time */
    const double *novelties;  /* near 1 for a segment that the fit barely saw, near 0 for a busy one */
    const double *departures, *since; /* rows count if since < end <= departure */
    const int32_t *own_trips; /* or -1 */

    double *means, *noise;    /* routes × pools */
    double *overlaps;         /* routes × (levels + 2) × (pools + 1)²: each level, novelty, and the driver */
    double *moments;          /* routes × bins × MOMENTS, of whole trips' mean residuals */
} pooling_job;

/* A group of roads that the route touches. */
typedef struct {
    int32_t node, parent, level; /* the parent is an index among these groups */
    double share, novelty;
} route_group;

/* Consecutive rows of one trip in one cell. */
typedef struct {
    int32_t trip, group, bin, pool;
    double weight, sum, damping;
} leg;

typedef struct {
    int32_t *group_of; /* for each node, 1 + its index among the route's groups, or 0 */
    int64_t *taken_by; /* for each trip, 1 + the last route that took it */
    route_group *groups;
    leg *legs;
    double *cells, *loadings; /* groups × (bins + 1), and groups × (pools + 1) */
    int64_t n_groups, n_legs, group_room, leg_room, cell_room, loading_room;
} workspace;

static inline int pool_count(const pooling_job *job) { return job->levels * job->bins + 1; }

/* Lists the route's groups, each after its parent, so that the city is first. Returns the node's index. */
static int32_t group_index(const road_node *nodes, workspace *work, int32_t node) {
    if (!work->group_of[node]) {
        int32_t parent = node == CITY ? -1 : group_index(nodes, work, nodes[node].parent);
        work->groups[work->n_groups++] = (route_group){node, parent, nodes[node].level, 0, 0};
        work->group_of[node] = (int32_t)work->n_groups;
    }
    return work->group_of[node] - 1;
}

static void find_groups(const pooling_job *job, workspace *work, int64_t route) {
    group_index(job->store->nodes, work, CITY);
    for (int64_t i = job->offsets[route]; i < job->offsets[route + 1]; i++) {
        int32_t group = (int32_t)work->n_groups;
        if (job->segments[i] >= 0) group = group_index(job->store->nodes, work, job->segments[i]);
        else work->groups[work->n_groups++] = (route_group){CITY, 0, 0, 0, 0};
        work->groups[group].novelty = job->novelties[i];
        for (; group >= 0; group = work->groups[group].parent) work->groups[group].share += job->shares[i];
    }
}

/* Cuts a trip into legs, unless the route has taken it already. Returns 0 if memory ran out. */
static int take_trip(const pooling_job *job, workspace *work, int64_t route, int32_t number, int own) {
    if (work->taken_by[number] == route + 1) return 1;
    work->taken_by[number] = route + 1;
    const recent_trip *trip = job->store->trips + number;
    if (!reserve(&work->legs, &work->leg_room, work->n_legs + trip->count, sizeof(leg))) return 0;
    const road_node *nodes = job->store->nodes;
    const double departure = job->departures[route], oldest = MAX(job->since[route], departure - job->ages[job->bins]);
    leg *first = work->legs + work->n_legs, *next = first;
    int bin = 0;
    for (int64_t i = trip->count - 1; i >= 0 && trip->rows[i].end > oldest; i--) {
        const recent_row *row = trip->rows + i;
        if (row->end > departure) continue;
        while (row->end <= departure - job->ages[bin + 1]) bin++;
        int32_t node = row->node;
        while (!work->group_of[node]) node = nodes[node].parent;
        int32_t group = work->group_of[node] - 1;
        if (next == first || next[-1].group != group || next[-1].bin != bin)
            *next++ = (leg){number, group, bin, nodes[node].level * job->bins + bin, 0, 0, 1};
        next[-1].weight += row->weight;
        next[-1].sum += (double)row->weight * row->residual;
    }
    work->n_legs += next - first;
    if (own) {
        for (leg *l = first; l < next; l++) l->bin = job->bins, l->pool = pool_count(job) - 1;
        return 1;
    }
    /* Many rows of one driver say less than as many rows of different drivers, so they are damped. */
    double by_level[MAX_POOLS], weight = 0, sum = 0;
    memset(by_level, 0, job->levels * sizeof(double));
    for (leg *l = first; l < next; l++) by_level[work->groups[l->group].level] += l->weight, sum += l->sum;
    for (int level = 0; level < job->levels; level++)
        weight += by_level[level], by_level[level] = 1 / (1 + job->driver_variance * by_level[level]);
    for (leg *l = first; l < next; l++) l->damping = by_level[work->groups[l->group].level];
    if (weight > 0) {
        double mean = sum / weight, precision = weight / (1 + job->driver_variance * weight);
        double *moments = job->moments + (route * job->bins + first->bin) * MOMENTS;
        moments[0] += 1, moments[1] += precision, moments[2] += precision * mean, moments[3] += precision * mean * mean;
    }
    return 1;
}

/* Takes the trips of evenly spaced events in each bin, or of all where there are at most `samples`. The
   spacing is counted from a fixed time, so the sample changes little from one departure to the next. */
static int take_sample(const pooling_job *job, workspace *work, int64_t route, const timeline *line, int64_t samples) {
    const double departure = job->departures[route];
    int64_t high = ended_by(line, departure), low;
    for (int bin = 0; bin < job->bins && high; bin++, high = low) {
        low = MIN(high, ended_by(line, MAX(job->since[route], departure - job->ages[bin + 1])));
        int64_t stride = 1, first = low;
        if (high - low > samples) {
            double width = job->ages[bin + 1] - job->ages[bin];
            int64_t anchor = ended_by(line, floor((departure - job->ages[bin]) / width) * width);
            stride = (high - low + samples - 1) / samples;
            first += (MAX(anchor, low) - low) % stride;
        }
        for (int64_t e = first; e < high; e += stride)
            if (!take_trip(job, work, route, line->events[e].trip, 0)) return 0;
    }
    return 1;
}

static int is_under_way(const pooling_job *job, int64_t route) {
    if (job->own_trips[route] < 0) return 0;
    const recent_trip *trip = job->store->trips + job->own_trips[route];
    int64_t i = trip->count;
    while (i && trip->rows[i - 1].end > job->departures[route]) i--;
    return i && trip->rows[i - 1].end >= job->departures[route] - job->under_way;
}

static int take_trips(const pooling_job *job, workspace *work, int64_t route) {
    const road_node *nodes = job->store->nodes;
    if (is_under_way(job, route) && !take_trip(job, work, route, job->own_trips[route], 1)) return 0;
    int64_t lines = 0;
    for (int64_t g = 1; g < work->n_groups; g++) lines += work->groups[g].level == 1;
    int64_t samples = MAX(job->route_samples / 16, job->route_samples / MAX(lines, 1));
    for (int64_t g = 1; g < work->n_groups; g++) {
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
    memset(work->cells, 0, work->n_groups * width * sizeof(double));
    for (const leg *l = work->legs; l < work->legs + work->n_legs; l++)
        work->cells[l->group * width + l->bin] += l->damping * l->weight;
    for (int64_t g = 0; g < work->n_groups; g++) {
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
    for (int64_t g = 0; g < work->n_groups; g++) {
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
    memset(work->loadings, 0, work->n_groups * size * sizeof(double));
    for (const leg *l = work->legs, *end = l + work->n_legs; l < end; l++) {
        double factor = l->damping * work->cells[l->group * (job->bins + 1) + l->bin], weight = factor * l->weight;
        means[l->pool] += factor * l->sum;
        noise[l->pool] += factor * weight;
        work->loadings[(int64_t)l->group * size + l->pool] += weight;
        driver[l->pool] += weight;
        if (l + 1 == end || l[1].trip != l->trip) {
            driver[pools] = l->bin == job->bins ? work->groups[0].share : 0;
            add_square(drivers, driver, 1, size);
            memset(driver, 0, size * sizeof(double));
        }
    }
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

static int pool_route(const pooling_job *job, workspace *work, int64_t route) {
    int64_t most_groups = 1 + (job->offsets[route + 1] - job->offsets[route]) * job->levels;
    if (!reserve(&work->groups, &work->group_room, most_groups, sizeof(route_group))) return 0;
    work->n_groups = work->n_legs = 0;
    find_groups(job, work, route);
    int ok = take_trips(job, work, route) &&
             reserve(&work->cells, &work->cell_room, work->n_groups * (job->bins + 1), sizeof(double)) &&
             reserve(&work->loadings, &work->loading_room, work->n_groups * (pool_count(job) + 1), sizeof(double));
    if (ok) weigh_cells(job, work), sum_pools(job, work, route);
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
