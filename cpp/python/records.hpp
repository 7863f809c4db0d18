// Binds the core's plain records, so that each field is named once.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>

#include "fit/geometry.hpp"

// A value for each cell is a NumPy array in Python.
template <>
struct pybind11::detail::type_caster<photoncal::CellValues> {
    PYBIND11_TYPE_CASTER(photoncal::CellValues, const_name("numpy.ndarray"));

    bool load(handle source, bool /*convert*/) {
        const auto given = array_t<double, array::c_style | array::forcecast>::ensure(source);
        if (!given || given.ndim() != 1 || given.size() != photoncal::kCells) return false;
        std::copy_n(given.data(), photoncal::kCells, value.begin());
        return true;
    }

    static handle cast(const photoncal::CellValues& cells, return_value_policy /*policy*/,
                       handle /*parent*/) {
        return array_t<double>(photoncal::kCells, cells.data()).release();
    }
};

namespace photoncal {

template <class Owner, class Value>
struct Field {
    const char* name;
    Value Owner::* member;
};

template <class Owner, class Value>
Field<Owner, Value> field(const char* name, Value Owner::* member) {
    return {name, member};
}

// What the core gives to Python.
template <class Record, class... Fields>
pybind11::class_<Record> bind_result(pybind11::module_& module, const char* name, Fields... fields) {
    pybind11::class_<Record> bound(module, name);
    (bound.def_readonly(fields.name, fields.member), ...);
    return bound;
}

// What Python gives to the core. Its constructor takes every field, in order or by name.
template <class Record, class... Values>
pybind11::class_<Record> bind_input(pybind11::module_& module, const char* name,
                                    Field<Record, Values>... fields) {
    pybind11::class_<Record> bound(module, name);
    const auto make = [=](Values... values) {
        Record record{};
        ((record.*fields.member = std::move(values)), ...);
        return record;
    };
    bound.def(pybind11::init(make), pybind11::arg(fields.name)...);
    (bound.def_readwrite(fields.name, fields.member), ...);
    return bound;
}

}  // namespace photoncal
