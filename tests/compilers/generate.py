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
FIRSTS = [1, 48, 1000, 70000, 1000000, 100000000, -1, -5000]


# Each is a method of Program.
FAMILIES = ["counted", "nested", "looked_up", "straight", "walk", "algorithm", "gather", "scatter", "masked",
            "reduction", "interchange", "unswitch", "viewed", "restricted", "merged", "tagged"]


def family(seed: int) -> str:
    return FAMILIES[seed % len(FAMILIES)]


def is_cpp(seed: int) -> bool:
    return family(seed) == "algorithm" or seed % 17 == 16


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
        self.constant = {name for name in self.values if self.chance(0.4)}
        self.busy = self.chance(0.1)  # most are plain: each further use of an array tends to keep its pointer
        takes_any = family(self.seed) in ("counted", "nested", "looked_up", "straight", "walk")
        elements = ["uint8_t", *SIZES][: None if takes_any else 5]
        self.arrays = [Array(name, pick(elements), pick([0, 0, 8, 40])) for name in "ab"]
        self.used = self.arrays[: pick([1, 2, 2])]
        self.body: str = getattr(self, family(self.seed))()
        if self.busy:
            self.body += "\n" + pick([self.counted, self.straight, self.walk])()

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
        name = self.callee(f"{array.element} *", f"{array.element} *data, long id, long first", "return &data[id - first];")
        return f"(*{name}({array.data}, i{index.text.removeprefix('i - first')}, first))"

    def callee(self, result: str, parameters: str, body: str) -> str:
        """Defines a function, here or in the other file, and returns its name."""
        name = f"callee_{self.seed}_{len(self.callees)}"
        head = f"{result} {name}({parameters})"
        if self.chance(0.5):
            self.callees.append(f"static inline {head} {{ {body} }}")
        else:
            self.callees.append(f"{head};")
            self.distant.append(f"{head} {{ {body} }}")
        return name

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

    def from_the_end(self) -> str:
        """A byte at a constant less `i`, on both sides of a safepoint, where the constant may be added last."""
        a, count = self.used[0], self.values["count"]
        a.element = "uint8_t"
        place = self.whole(a, f"{self.values['first'] + count - 1} - i", count)
        return f"sum += {place}; v = {self.safepoint('sum')}; {place} = v;"

    def looked_up(self) -> str:
        """The index comes from a call, so all that can leave the loop is the array's address less `first`."""
        body = self.from_the_end() if self.chance(0.3) else self.statements(self.chance(0.5))
        if self.chance(0.3):
            last = self.used[-1]
            body += f"\nsum += {self.read(last, self.whole(last, 'k - first', self.values['count']))};"
        return self.loop("k", "first", "count", f"{self.counter} i = {self.safepoint('k')};\n{body}")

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
        if self.chance(0.3) and not self.busy:  # an earlier shape may rely on the element's type
            return f"{parts[0]} {self.from_the_end()} }}"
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
        counting = self.statement(places, True, "n")
        end = f"count * {step}"
        p, q, walk = self.random.choice([
            ("0", "0", f"for (; p < {a.data} + {end}; p += {step}, q += {step}) {{ {body} }}"),
            ("0", "0", f"for (long n = count; n--; p += {step}, q += {step}) {{ {body} }}"),
            (end, end, f"while (p != {a.data}) {{ p -= {step}; q -= {step}; {body} }}"),
            ("0", "0", f"for (long n = first; n < first + count; n++, p += {step}, q += {step}) {{ {counting} }}"),
            ("0", end, f"for (long n = 0; n < count; n++, p += {step}) {{ q -= {step}; {body} }}"),
        ])
        return f"{{ {a.element} *p = {a.data} + {p}; {b.element} *q = {b.data} + {q};\n{walk} }}"

    def whole(self, array: Array, index: str, length: int) -> str:
        array.length = max(array.length, length)
        return f"{array.data}[{index}]"

    def rounds(self, body: str) -> str:
        """Code with no safepoint, in a loop that has one. Its addresses can be worked out ahead of both."""
        parts = [body, f"sum += {self.safepoint('round')};"]
        self.random.shuffle(parts)
        return f"for (long round = first, last = round + given->stride; round <= last; round++) {{\n{parts[0]}\n{parts[1]}\n}}"

    def lanes(self, element: str, statement: str) -> str:
        """Rounds of a loop to vectorise. `totals` is a local, so it cannot overlap an array."""
        count = self.random.choice([8, 16, 32])
        return (f"{{ {element} totals[{count}] = {{0}};\n"
                + self.rounds(f"for (int j = 0; j < {count}; j++) {statement}")
                + f"\nsum += totals[given->shift % {count}]; }}")

    def picked(self) -> str:
        a = self.used[0]
        a.length = max(a.length, self.values["count"] + self.values["stride"])
        return self.random.choice([a.data, f"(&{a.data}[round - first])"]) + "[given->ids[j] - first]"

    def gather(self) -> str:
        return self.lanes(self.used[0].element, f"totals[j] += {self.picked()};")

    def scatter(self) -> str:
        return self.lanes(self.used[0].element, f"{self.picked()} = totals[j] += round + j;")

    def masked(self) -> str:
        """Where the guard fails, the address may lie outside the array."""
        a, count = self.used[0], self.values["count"]
        guard, place = self.random.choice([
            ("given->ids[j] & 1", self.picked()),
            ("j >= shift && j - shift < count", self.whole(a, "j - shift", count)),
            ("(unsigned long)(given->ids[j] - first - shift) < (unsigned long)count",
             self.whole(a, "given->ids[j] - first - shift", count)),
        ])
        return self.lanes(a.element, f"if ({guard}) " + self.random.choice([f"totals[j] += {place};", f"{place} += j;"]))

    def reduction(self) -> str:
        a, b = (self.place(array, self.index(False)) for array in (self.used[0], self.used[-1]))
        step = self.random.choice([f"sum += {a};", f"sum ^= {a};", f"sum += (uint64_t){a} * {b};",
                                   f"sum += {a} ^ (uint64_t)i;", f"v = {a}; sum = v > sum ? v : sum;"])
        return self.rounds(self.loop("i", "first", "count", step))

    def interchange(self) -> str:
        """The inner loop strides across rows."""
        size = self.values["count"] * self.values["inner_count"]
        a, b = (self.whole(array, "(j - inner_first) * count + (i - first)", size) for array in (self.used[0], self.used[-1]))
        inner = f"for ({self.counter} j = inner_first; j < inner_first + inner_count; j++) {a} += {b} + 1;"
        return self.rounds(f"for ({self.counter} i = first; i < first + count; i++) {inner}")

    def unswitch(self) -> str:
        either, other = self.statements(True), self.statements(self.chance(0.5))
        loop = self.loop("i", "first", "count", f"if (odd) {{ {either} }} else {{ {other} }}")
        return f"{{ const bool odd = given->shift & 1; {loop} }}"

    def around_a_call(self, read: str, write: str) -> str:
        """The same element on both sides of a safepoint. `write` is given `v`."""
        body = f"sum += {read}; v = {self.safepoint('i')}; {self.random.choice([write, f'sum += v ^ {read};'])}"
        once = f"{{ {self.counter} i = given->first + given->count / 2; {body} }}"
        return once if self.chance(0.5) else self.loop("i", "first", "count", body)

    def viewed(self) -> str:
        """Only a struct has the pointer, and only accessors read it."""
        a, count, first = self.used[0], self.values["count"], self.values["first"]
        a.length = max(a.length, count)
        kind, start, member = self.random.choice([
            ("view", "", "data"), ("wide_view", "{0}, ", "part[1].data"), ("any_view", "", "data")])
        parameter, argument = self.random.choice([(f"const {kind} *w", "&w"), (f"{kind} w", "w")])
        index = self.random.choice([f"{first + count - 1} - i", f"i - {first}", "i - first"])
        place = f"(({a.element} *){'w->' if '*' in parameter else 'w.'}{member})[{index}]"
        get = self.callee("uint64_t", f"{parameter}, long i, long first", f"return {place};")
        put = self.callee("void", f"{parameter}, long i, long first, uint64_t v", f"{place} = v;")
        value = f"{{{{{start}{{{a.data}, 0}}}}}}" if start else f"{{{a.data}}}"
        uses = self.around_a_call(f"{get}({argument}, i, first)", f"{put}({argument}, i, first, v);")
        return f"{{ {kind} w = {value};\n{uses} }}"

    def restricted(self) -> str:
        """`restrict` says that the call leaves the element alone, so its accesses may move across the call."""
        a, count, first = self.used[0], self.values["count"], self.values["first"]
        a.length = max(a.length, count)
        place = f"data[{self.random.choice([f'{first + count - 1} - i', f'i - {first}'])}]"
        stop = self.safepoint("i")
        step = self.random.choice([
            f"v = {place}; if ({stop} % 3) sum += v;",
            f"{place} += 3; sum += {stop};",
            f"if (i & 1) {{ {place} = 1; sum += {stop}; }} else {{ {place} = 2; }}",
            f"v = {place}; sum += {stop}; {place} = v + 1;",
        ])
        name = self.callee("uint64_t", f"tn_thread *t, {a.element} *__restrict data, long from, long to",
                           f"uint64_t sum = 0, v; for (long i = from; i < to; i++) {{ {step} }} return sum;")
        return f"sum += {name}(t, {a.data}, first, first + {self.random.choice(['1', 'count'])});"

    def merged(self) -> str:
        """The element is in one array or the other."""
        self.used = self.arrays
        self.arrays[1].element = self.arrays[0].element
        index = self.index(False)
        a, b = (f"&{self.place(array, index)}" for array in self.used)
        choice = self.random.choice([f"p = i & 2 ? {a} : {b};",
                                     f"if (i & 2) p = {a}; else {{ sum += {self.safepoint('i')}; p = {b}; }}"])
        body = f"{self.arrays[0].element} *p; {choice} sum += *p; v = {self.safepoint('i')}; *p = v;"
        return self.loop("i", "first", "count", body)

    def tagged(self) -> str:
        """An interpreter's value: an integer that is the object's address plus a small tag."""
        a, tag = self.used[0], self.random.choice([0, 2, 4, 6])
        a.length = max(a.length, self.values["count"], 8)
        untagged = self.random.choice([f"word - {tag}", "word & ~7ul"])
        place = f"(({a.element} *)({untagged}))[i - first]"
        return (f"{{ uintptr_t word = (uintptr_t){a.data} + {tag}; __asm__(\"\" : \"+r\"(word));\n"
                + self.around_a_call(place, f"{place} = v;") + " }")

    def iterators(self, array: Array) -> tuple[str, str]:
        array.length = max(array.length, self.values["count"])
        data = f"({array.data} + 0)"
        by_id = f"by_id<{array.element}>{{{data}, (long)first, (long)"
        return self.random.choice([
            (data, f"{data} + count"),
            (f"std::make_reverse_iterator({data} + count)", f"std::make_reverse_iterator({data})"),
            *[(by_id + "first}", by_id + "(first + count)}")] * 2,
        ])

    def algorithm(self) -> str:
        a = self.used[0]
        whole, (other, _) = ", ".join(self.iterators(a)), self.iterators(self.used[-1])
        stop = self.safepoint(self.random.choice(["x + ++sum", "id++", "id++"]))
        return "long id = first;\n" + self.random.choice([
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
