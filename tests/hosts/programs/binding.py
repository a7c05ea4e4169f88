"""Builds a list through ctypes. Python's variables are not locals to Tenure, so it keeps to a root."""

import ctypes
import os
import sys
from ctypes import POINTER, c_bool, c_char_p, c_int, c_size_t, c_uint64, c_void_p

ALLOCATIONS = 20000
VALUE_OFFSET = 8
TN_FULL = 2


class Layout(ctypes.Structure):
    _fields_ = [
        ("name", c_char_p),
        ("size", c_size_t),
        ("refs", POINTER(c_size_t)),
        ("ref_count", c_size_t),
        ("element_size", c_size_t),
        ("element_refs", POINTER(c_size_t)),
        ("element_ref_count", c_size_t),
    ]


tenure = ctypes.CDLL(sys.argv[1])
for function in (tenure.tn_heap_create, tenure.tn_type_define, tenure.tn_attach, tenure.tn_new, tenure.tn_load):
    function.restype = c_void_p
tenure.tn_root_add.restype = c_bool
tenure.tn_stat.restype = c_uint64

heap = c_void_p(tenure.tn_heap_create(b"max_heap=4M", None))
layout = Layout(b"node", 2048, (c_size_t * 1)(0), 1)
node_type = c_void_p(tenure.tn_type_define(heap, ctypes.byref(layout), None))
thread = c_void_p(tenure.tn_attach(heap))
root = c_void_p()
assert tenure.tn_root_add(thread, ctypes.byref(root), c_size_t(1))

# Loads and stores are not safepoints, so an address is good until the next allocation.
for number in range(ALLOCATIONS):
    node = tenure.tn_new(thread, node_type)
    if number % 100 == 0:
        c_uint64.from_address(node + VALUE_OFFSET).value = number
        tenure.tn_store(thread, c_void_p(node), c_void_p(tenure.tn_load(thread, ctypes.byref(root))))
        tenure.tn_store(thread, ctypes.byref(root), c_void_p(node))


def check() -> None:
    tenure.tn_collect(thread, c_int(TN_FULL))
    values = []
    link = tenure.tn_load(thread, ctypes.byref(root))
    while link:
        values.append(c_uint64.from_address(link + VALUE_OFFSET).value)
        link = tenure.tn_load(thread, c_void_p(link))
    assert values == list(range(0, ALLOCATIONS, 100))[::-1]


child = os.fork()  # as multiprocessing does
check()
assert tenure.tn_stat(heap, b"cycles.young") > 0
tenure.tn_heap_destroy(heap)
assert child == 0 or os.waitpid(child, 0)[1] == 0
