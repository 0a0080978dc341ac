/* The one way to run threads: numbered tasks, or ranges of items, on a pool that stops on a fault or on Ctrl-C. */
#ifndef ETAFAST_PARALLEL_H
#define ETAFAST_PARALLEL_H

#include <Python.h>
#include <sched.h>
#include <time.h>

#include "common/platform.h"

enum { RUNNING, INTERRUPTED, OUT_OF_MEMORY, TRIPS_CHANGED, OUTPUT_TOO_LARGE, TRIP_TOO_LONG };

typedef struct {
    int threads, vector; /* from thread_count() and vector_level() of etafast._runtime */
    int heeds_signals; /* only Python's main thread runs signal handlers */
    int status;
} task_pool;

/* One thread of a pool. */
typedef struct {
    task_pool *pool;
    int number;       /* below pool->threads, so it can index a buffer for each thread */
    void *scratch;    /* see thread_scratch */
    int64_t steps;    /* since the last look at the pool's status */
    double next_poll; /* when to ask Python about signals */
} worker;

typedef void task_function(worker *, void *job, int64_t task);
typedef void range_function(worker *, void *job, int64_t begin, int64_t end);

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Stops the pool. The first cause stands. Returns 0, so that a caller can `return stop(...)`. */
static inline int stop(worker *self, int cause) {
    int expected = RUNNING;
    __atomic_compare_exchange_n(&self->pool->status, &expected, cause, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return 0;
}

static inline double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* Taking the GIL can mean a wait of some milliseconds, so it is not done often. */
#define POLL_SECONDS 0.1

static inline int is_running(worker *self) {
    int *status = &self->pool->status;
    self->steps = 0;
    if (__atomic_load_n(status, __ATOMIC_RELAXED) != RUNNING) return 0;
    if (self->number || !self->pool->heeds_signals || seconds_now() < self->next_poll) return 1;
    PyGILState_STATE gil = PyGILState_Ensure();
    int raised = PyErr_CheckSignals();
    PyGILState_Release(gil);
    self->next_poll = seconds_now() + POLL_SECONDS;
    if (raised) __atomic_store_n(status, INTERRUPTED, __ATOMIC_RELAXED);
    return !raised;
}

/* Whether to go on, after about this many steps of work. Cheap enough for any loop but the innermost. */
static inline int proceed(worker *self, int64_t steps) {
    return (self->steps += steps) < (1 << 18) || is_running(self);
}

/* The calling thread, for work that is not shared out. */
static inline worker lone_worker(task_pool *pool) {
    return (worker){.pool = pool, .next_poll = seconds_now() + POLL_SECONDS};
}

/* Memory of this thread's own, zeroed when first asked for and kept until run_tasks returns. Every task
   must ask for the same size. Where there is none, it stops the pool and returns NULL. */
static inline void *thread_scratch(worker *self, size_t bytes) {
    if (!self->scratch && !(self->scratch = calloc(bytes + 1, 1))) stop(self, OUT_OF_MEMORY);
    return self->scratch;
}

/* Calls `function` once for each task. A thread takes the next task as soon as it is free. */
static inline void run_tasks(task_pool *pool, task_function *function, void *job, int64_t n_tasks) {
    int64_t next = 0, busy = 0;
    int threads = (int)MAX(1, MIN(pool->threads, n_tasks));
#pragma omp parallel num_threads(threads) if (threads > 1)
    {
        worker self = lone_worker(pool);
        self.number = omp_get_thread_num();
        __atomic_fetch_add(&busy, 1, __ATOMIC_SEQ_CST);
        for (int64_t task; is_running(&self) && (task = __atomic_fetch_add(&next, 1, __ATOMIC_SEQ_CST)) < n_tasks;)
            function(&self, job, task);
        free(self.scratch);
        __atomic_fetch_sub(&busy, 1, __ATOMIC_SEQ_CST);
        /* At the barrier the first thread would be deaf to Ctrl-C for as long as another's task lasts. */
        while (self.number == 0 && __atomic_load_n(&busy, __ATOMIC_SEQ_CST) && is_running(&self)) sched_yield();
    }
    (void)threads;
}

typedef struct {
    range_function *function;
    void *job;
    int64_t count, grain;
} range_job;

static inline void range_task(worker *self, void *data, int64_t task) {
    const range_job *ranges = data;
    ranges->function(self, ranges->job, task * ranges->grain, MIN((task + 1) * ranges->grain, ranges->count));
}

/* run_tasks over the items 0 to `count`, `grain` of them a task. Up to `grain` items start no thread. */
static inline void run_ranges(task_pool *pool, range_function *function, void *job, int64_t count, int64_t grain) {
    grain = MAX(grain, 1);
    run_tasks(pool, range_task, &(range_job){function, job, count, grain}, (count + grain - 1) / grain);
}

/* Where part `part` begins, when `total` things are cut into `parts` nearly equal ones. */
static inline int64_t part_start(int64_t total, int64_t parts, int64_t part) {
    return total / parts * part + MIN(part, total % parts);
}

/* -1 where a signal handler raised: its exception is still set. */
static inline int pending_signal(const task_pool *pool) { return pool->status == INTERRUPTED ? -1 : 0; }

#endif
