"""Seeded programs that keep rule 1, and tempt a compiler to keep only an address outside their arrays.

A program never forms a pointer outside an array, and each array is exactly as long as its program needs.
"""

import random
from dataclasses import dataclass, field

# The standard headers come first, as they do in most programs.
CPP_PRELUDE = """#include <algorithm>
#include <iterator>
#include <numeric>
#include "loops.h"
template <typename T> struct by_id {
    using iterator_category = std::forward_iterator_tag;
    using value_type = T;
    using difference_type = long;
    using pointer = T *;
    using reference = T &;
    T *data;
    long first, id;
    T &operator*() const { return data[id - first]; }
    by_id &operator++() { ++id; return *this; }
    bool operator==(const by_id &other) const { return id == other.id; }
    bool operator!=(const by_id &other) const { return id != other.id; }
};
template <typename T> struct span {
    T *from, *to;
    T *begin() const { return from; }
    T *end() const { return to; }
};
"""

SIZES = {"uint8_t": 1, "uint16_t": 2, "uint32_t": 4, "uint64_t": 8, "record": 24, "ref": 8}
FIRSTS = [0, 1, 2, 48, 1000, 70000, 1000000, 100000000, -1, -5000]


def is_cpp(seed: int) -> bool:
    return seed % 5 == 4


@dataclass
class Array:
    name: str
    element: str
    header: int  # bytes of a struct before the elements
    length: int = 1

    @property
    def data(self) -> str:
        return f"{self.name}->data" if self.header else self.name


@dataclass
class Index:
    text: str
    most: int


@dataclass
class Program:
    seed: int
    callees: list[str] = field(default_factory=list)  # beside the program
    distant: list[str] = field(default_factory=list)  # in another file, where only LTO can inline them

    def __post_init__(self) -> None:
        self.random = random.Random(self.seed)
        pick = self.random.choice
        self.values = {
            "first": pick(FIRSTS),
            "count": pick([3, 4, 8, 13, 32, 37]),
            "inner_first": pick(FIRSTS),
            "inner_count": pick([2, 4, 7, 16, 35]),
            "stride": pick([2, 3, 5]),
            "shift": pick([1, 2, 9]),
        }
        self.counter = pick(["long", "long", "long", "int", "size_t", "unsigned"])
        if self.counter in ("size_t", "unsigned"):
            for name in ("first", "inner_first"):
                self.values[name] = max(1, abs(self.values[name]))
        self.constant = {name for name in self.values if self.chance(0.5)}
        self.busy = self.chance(0.25)  # most are plain: each further use of an array tends to keep its pointer
        iterates = is_cpp(self.seed) and self.chance(0.7)
        elements = ["uint8_t", *SIZES][: 5 if iterates else None]
        self.arrays = [Array(name, pick(elements), pick([0, 0, 8, 40])) for name in "ab"]
        self.used = self.arrays[: pick([1, 2, 2])]
        shapes = [self.counted] * 4 + [self.nested, self.looked_up, self.straight] * 2 + [self.walk]
        self.body = "\n".join(self.algorithm() if iterates else pick(shapes)() for _ in range(self.few()))

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def few(self) -> int:
        return self.random.choice([1, 2, 2, 3]) if self.busy else 1

    def type_of(self, array: Array) -> str:
        return f"{array.name}_{self.seed}" if array.header else array.element

    def index(self, nested: bool) -> Index:
        count, inner, stride, shift = (self.values[n] for n in ("count", "inner_count", "stride", "shift"))
        if nested and self.chance(0.85):
            return self.random.choice([
                Index("(i - first) * inner_count + (j - inner_first)", count * inner - 1),
                Index("(j - inner_first) * count + (i - first)", count * inner - 1),
                Index("i - first + j - inner_first", count + inner - 2),
                Index("j - inner_first", inner - 1),
                Index("inner_first + inner_count - 1 - j", inner - 1),
            ])
        return self.random.choice([
            Index("i - first", count - 1),
            Index("i - first", count - 1),
            Index("i - first + 1", count),
            Index("i - first + shift", count - 1 + shift),
            Index("first + count - 1 - i", count - 1),
            Index("(i - first) * stride", (count - 1) * stride),
            Index("i * stride - first * stride + 1", (count - 1) * stride + 1),
            Index("count - 1 - (i - first)", count - 1),
            Index("(i - first) / 2", (count - 1) // 2),
            Index("(i - first + shift) % count", count - 1),
        ])

    def place(self, array: Array, index: Index) -> str:
        """An element, named in place or by a callee."""
        array.length = max(array.length, index.most + 1)
        if not index.text.startswith("i - first") or self.chance(0.75):
            return f"{array.data}[{index.text}]"
        name = f"at_{self.seed}_{len(self.callees)}"
        head = f"{array.element} *{name}({array.element} *data, long id, long first)"
        if self.chance(0.5):
            self.callees.append(f"static inline {head} {{ return &data[id - first]; }}")
        else:
            self.callees.append(f"{head};")
            self.distant.append(f"{head} {{ return &data[id - first]; }}")
        return f"(*{name}({array.data}, i{index.text.removeprefix('i - first')}, first))"

    def member(self, array: Array, place: str) -> str:
        return place + self.random.choice([".x", ".y", ".z[2]"]) if array.element == "record" else place

    def read(self, array: Array, place: str) -> str:
        return f"WORD_OF(t, &{place})" if array.element == "ref" else self.member(array, place)

    def write(self, array: Array, place: str, value: str) -> str:
        if array.element == "ref":
            return f"SET_WORD(t, &{place}, {value});"
        return f"{self.member(array, place)} {self.random.choice(['=', '=', '+=', '^='])} {value};"

    def safepoint(self, value: str) -> str:
        return f"{self.random.choice(['work', 'work', 'POLL'])}(t, (uint64_t)({value}))"

    def statement(self, places: list[tuple[Array, str]], stops: bool, counter: str) -> str:
        """Reads or writes the first place, perhaps from the second. Safepoints are sequenced apart from both."""
        value = self.random.choice([counter, counter, counter, "sum", "0", self.read(*places[1]), f"{self.read(*places[1])} * 3ul + 1"])
        start = f"v = {self.safepoint(value)};" if stops else f"v = {value};"
        if stops and self.chance(0.3) and places[0][0].element != "ref":
            return self.write(*places[0], self.safepoint(counter))
        use = self.write(*places[0], "v") if self.chance(0.65) else f"sum += v ^ {self.read(*places[0])};"
        if stops and self.chance(0.3):
            start = f"sum += {self.read(*places[0])}; {start}"
        return f"{start} if (v % 5 != 3) {use}" if self.chance(0.15) else f"{start} {use}"

    def statements(self, stops: bool, nested: bool = False) -> str:
        lines = []
        for number in range(self.few()):
            arrays = self.random.sample(self.used * 2 if len(self.used) == 1 or self.busy else self.used, 2)
            places = [(array, self.place(array, self.index(nested))) for array in arrays]
            lines.append(self.statement(places, stops and (number == 0 or self.chance(0.4)), "i"))
        self.random.shuffle(lines)
        return "\n".join(lines)

    def loop(self, i: str, first: str, count: str, body: str) -> str:
        counter, end = self.counter, f"{first} + {count}"
        return self.random.choice([
            f"for ({counter} {i} = {first}; {i} < {end}; {i}++) {{\n{body}\n}}",
            f"for ({counter} {i} = {first}; {i} != {end}; {i}++) {{\n{body}\n}}",
            f"for ({counter} {i} = {first}; {i} <= {end} - 1; {i} += stride) {{\n{body}\n}}",
            f"for ({counter} {i} = {end} - 1; {i} >= {first}; {i}--) {{\n{body}\n}}",
            f"for ({counter} {i} = {end}; {i}-- > {first};) {{\n{body}\n}}",
            f"{{ {counter} {i} = {first}; do {{\n{body}\n}} while (++{i} < {end} && sum != 12345); }}",
        ])

    def counted(self) -> str:
        return self.loop("i", "first", "count", self.statements(True))

    def looked_up(self) -> str:
        """The index comes from a call, so all that can leave the loop is the array's address less `first`."""
        body = f"{self.counter} i = {self.safepoint('k')};\n{self.statements(self.chance(0.5))}"
        return self.loop("k", "first", "count", body)

    def nested(self) -> str:
        """An inner loop with no safepoint is one to vectorise, or to turn into memset or memcpy."""
        stops = self.chance(0.4)
        parts = [self.loop("j", "inner_first", "inner_count", self.statements(stops, nested=True))]
        if not stops or self.chance(0.3):
            parts.append(self.statements(True) if self.chance(0.4) else f"sum += {self.safepoint('i')};")
        self.random.shuffle(parts)
        return self.loop("i", "first", "count", "\n".join(parts))

    def straight(self) -> str:
        """No loop. What tempts here is a part that several addresses have in common."""
        parts = [f"{{ {self.counter} i = given->first + given->count / 2;"]
        for _ in range(self.random.choice([1, 2, 3])):
            parts.append(self.statements(True))
        if self.chance(0.4):
            parts += [f"i = {self.safepoint('i - 1')};", self.statements(self.chance(0.5))]
        return "\n".join(parts) + " }"

    def walk(self) -> str:
        a, b = self.used[0], self.used[-1]
        step, size = self.random.choice([("1", 1), ("1", 1), ("stride", self.values["stride"])])
        for array in self.used:
            array.length = max(array.length, self.values["count"] * size)
        places = [(a, "(*p)"), (b, "(*q)")]
        self.random.shuffle(places)
        body = self.statement(places, True, "sum + 1")
        end = f"count * {step}"
        p, q, walk = self.random.choice([
            ("0", "0", f"for (; p < {a.data} + {end}; p += {step}, q += {step}) {{ {body} }}"),
            ("0", "0", f"for (long n = count; n--; p += {step}, q += {step}) {{ {body} }}"),
            (end, end, f"while (p != {a.data}) {{ p -= {step}; q -= {step}; {body} }}"),
            ("0", end, f"for (long n = 0; n < count; n++, p += {step}) {{ q -= {step}; {body} }}"),
        ])
        return f"{{ {a.element} *p = {a.data} + {p}; {b.element} *q = {b.data} + {q};\n{walk} }}"

    def iterators(self, array: Array) -> tuple[str, str]:
        array.length = max(array.length, self.values["count"])
        data = f"({array.data} + 0)"
        by_id = f"by_id<{array.element}>{{{data}, (long)first, (long)"
        return self.random.choice([
            (data, f"{data} + count"),
            (f"std::make_reverse_iterator({data} + count)", f"std::make_reverse_iterator({data})"),
            (by_id + "first}", by_id + "(first + count)}"),
        ])

    def algorithm(self) -> str:
        a = self.used[0]
        whole, (other, _) = ", ".join(self.iterators(a)), self.iterators(self.used[-1])
        stop = self.safepoint("x + ++sum")
        return self.random.choice([
            f"std::generate({whole}, [&] {{ uint64_t x = 7; return {stop}; }});",
            f"std::for_each({whole}, [&](auto &x) {{ uint64_t y = {stop}; x += y; }});",
            f"std::transform({whole}, {other}, [&](uint64_t x) {{ return {stop}; }});",
            f"v = std::accumulate({whole}, 0ul, [&](uint64_t s, uint64_t x) {{ return s * 3 + {stop}; }}); sum += v;",
            f"v = std::count_if({whole}, [&](uint64_t x) {{ return {stop} % 3 == 0; }}); sum += v;",
            f"v = std::inner_product({whole}, {other}, 0ul, std::plus<>(),"
            f" [&](uint64_t x, uint64_t y) {{ return y * {stop}; }}); sum += v;",
            f"for (auto &x : span<{a.element}>{{{a.data}, {a.data} + count}}) {{ v = {stop}; x = v; }}",
        ])

    def source(self) -> str:
        """The loops are in the program itself, or in a callee that gets the arrays in structs."""
        lines = [
            f"typedef struct {{ char header[{a.header}]; {a.element} data[{a.length}]; }} {self.type_of(a)};"
            for a in self.arrays
            if a.header
        ] + self.callees
        origins = [self.random.choice([f"given_{name}", f"tn_load(t, &roots[{i}])", f"fetch(t, {i})"])
                   for i, name in enumerate("ab")]
        head = f"static uint64_t program_{self.seed}(tn_thread *t, void *given_a, void *given_b, const numbers *given)"
        numbers = {name: str(value) if name in self.constant else f"given->{name}" for name, value in self.values.items()}
        caller = ""
        if self.chance(0.25):
            caller = (f"{head} {{\nview a = {{{origins[0]}, {numbers['first']}}}, b = {{{origins[1]}, 0}};\n"
                      f"return callee_{self.seed}(t, &a, b, given);\n}}")
            head = (f"static {self.random.choice(['inline', '__attribute__((noinline))'])} uint64_t "
                    f"callee_{self.seed}(tn_thread *t, const view *view_a, view view_b, const numbers *given)")
            origins, numbers["first"] = ["view_a->data", "view_b.data"], "view_a->first"
        restrict = "__restrict " if self.chance(0.3) else ""
        lines.append(head + " {")
        lines += [f"const {self.counter} {name} = {value};" for name, value in numbers.items()]
        lines += [f"{self.type_of(a)} *{restrict}{a.name} = ({self.type_of(a)} *){origin};"
                  for a, origin in zip(self.used, origins)]
        return "\n".join(lines + ["uint64_t sum = 1, v;", self.body, "return sum;\n}", caller, ""])

    def row(self) -> str:
        sizes = ", ".join(str(a.header + a.length * SIZES[a.element]) for a in self.arrays)
        slots = ", ".join(str(a.element == "ref").lower() for a in self.arrays)
        given = ", ".join(map(str, self.values.values()))
        return f"{{{self.seed}, program_{self.seed}, {{{sizes}}}, {{{slots}}}, {{{given}}}}},\n"


def files(seeds: list[int]) -> tuple[str, str]:
    """The programs, all of one language, with their table; and their distant callees."""
    programs = [Program(seed) for seed in seeds]
    prelude = '#include "loops.h"\n'
    table = f"const program programs[] = {{\n{''.join(p.row() for p in programs)}}};\n"
    table += f"const size_t program_count = {len(programs)};\n"
    near = (CPP_PRELUDE if is_cpp(seeds[0]) else prelude) + "".join(p.source() for p in programs) + table
    return near, prelude + "".join(callee + "\n" for p in programs for callee in p.distant)
