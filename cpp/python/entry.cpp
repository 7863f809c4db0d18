// Python looks for an entry point that is named after the module's file. The bindings are compiled once,
// and this gives them the name of each instruction set's module.
#include <Python.h>

PyMODINIT_FUNC PyInit_bindings();

PyMODINIT_FUNC PHOTONCAL_ENTRY() { return PyInit_bindings(); }
