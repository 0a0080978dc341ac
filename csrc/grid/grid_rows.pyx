"""Copies rows of a matrix on a small grid to their translates on a large one."""

from libc.stdint cimport int64_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport offset_t, segment_t
from covariance.row_table cimport as_table, row_table

ctypedef struct copy_job:
    row_table model, out
    const int64_t* parts
    const int64_t* sources
    const int64_t* shifts
    const offset_t* targets


cdef void copy_rows(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef copy_job job = (<copy_job*>data)[0]
    cdef int64_t k, group, entry, gap
    for k in range(begin, end):
        parts = job.parts + 5 * job.sources[k]
        gap = job.targets[k] - parts[0]
        for group in range(4):
            for entry in range(parts[group], parts[group + 1]):
                (<segment_t*>job.out.columns)[entry + gap] = job.model.columns[entry] + job.shifts[4 * k + group]
                (<double*>job.out.values)[entry + gap] = job.model.values[entry]


def translate(model, parts, sources, shifts, targets, out, int threads):
    """Writes row `sources[k]` from `targets[k]` on. Its columns from `parts[row, g]` move by `shifts[k, g]`."""
    cdef copy_job job = copy_job(as_table(model), as_table(out), <int64_t*>address(parts, 8),
                                 <int64_t*>address(sources, 8), <int64_t*>address(shifts, 8), <offset_t*>address(targets, 8))
    cdef task_pool pool = new_pool(threads, 0)
    cdef int64_t count = len(sources)
    with nogil:
        run_ranges(&pool, copy_rows, &job, count, 256)
    raise_fault(&pool, None)
