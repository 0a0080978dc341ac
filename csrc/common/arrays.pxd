# NumPy's arrays as pointers.
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef inline void* address(array, Py_ssize_t itemsize) except? NULL:
    """The data of a contiguous array, which may be empty and which the caller keeps alive. None gives NULL."""
    if array is None:
        return NULL
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    cdef Py_ssize_t found = view.itemsize
    PyBuffer_Release(&view)
    if found != itemsize:
        raise TypeError(f"expected an array of {itemsize}-byte items, not {array.dtype}")
    return data
