"""Random classical OpenQASM 3 programs, each part as its text and as a plain interpreter that shares no product code.

A value is (kind, width, number). The rules are C's, with an int of 64 bits, and those of the specification for angles,
shifts and registers.
"""

import operator
import random

INPUTS = {"a": ("uint", 3), "b": ("int", 2), "c": ("bit", 2)}
OUTPUTS = {"u": ("uint", 4), "s": ("int", 5), "n": ("int", 64), "w": ("uint", 64), "t": ("angle", 3), "f": ("bool", 1)}
# Of each output, the lowest bits are shown.
SHOWN_BITS = 6
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_PLAIN = {"+": "add", "-": "sub", "*": "mul", "&": "and_", "|": "or_", "^": "xor", **_COMPARISONS}


class Break(Exception):
    pass


class Continue(Exception):
    pass


class End(Exception):
    pass


def stored(kind, width, number):
    if kind == "bool":
        return kind, 1, int(number != 0)
    number %= 2**width
    return kind, width, number - 2**width if kind == "int" and number >= 2 ** (width - 1) else number


def promoted(value):
    return value if value[:2] == ("uint", 64) else ("int", 64, value[2])


def apply(sign, x, y):
    if sign in ("<<", ">>"):
        kind, width, number = x if x[0] in ("uint", "bit") else promoted(x)
        return stored(kind, width, number << y[2] if sign == "<<" else number >> y[2])
    kind, width = x[:2]
    if not (sign in "&|^" and x[:2] == y[:2] and kind != "int"):
        kind, width = "uint" if "uint" in (promoted(x)[0], promoted(y)[0]) else "int", 64
    first, second = stored(kind, width, x[2])[2], stored(kind, width, y[2])[2]
    if sign in ("/", "%"):
        quotient = abs(first) // abs(second) * (1 if first * second >= 0 else -1)
        return stored(kind, width, quotient if sign == "/" else first - second * quotient)
    result = getattr(operator, _PLAIN[sign])(first, second)
    return ("bool", 1, int(result)) if sign in _COMPARISONS else stored(kind, width, result)


def spelled(kind, width):
    return kind if kind == "bool" or width == 64 else f"{kind}[{width}]"


class Generator:
    """Each method gives a text, and a function of the variables."""

    def __init__(self, seed):
        self.rng, self.names, self.num_loops = random.Random(seed), ["a", "b", "a", "b", "u", "s", "n", "w", "f"], 0

    def small(self):
        """An expression of the inputs alone, which is above 0."""
        text, value = self.rng.choice([("a", lambda v: v["a"][2]), ("int(c)", lambda v: v["c"][2])])
        return f"({text} + 1)", lambda v: ("int", 64, value(v) + 1)

    def leaf(self):
        name, number, at = self.rng.choice(self.names), self.rng.choice([0, 1, 2, 3, 7, 12, 255]), self.rng.randrange(2)
        return self.rng.choice(
            [
                *[(name, lambda v: v[name])] * 5,
                *[(str(number), lambda v: ("int", 64, number))] * 2,
                (f"c[{at}]", lambda v: ("bool", 1, v["c"][2] >> at & 1)),
                ("popcount(a)", lambda v: ("uint", 64, v["a"][2].bit_count())),
                ("rotl(a, 1)", lambda v: stored("uint", 3, v["a"][2] << 1 | v["a"][2] >> 2)),
                ("uint[2](c + 1)", lambda v: stored("uint", 2, v["c"][2] + 1)),
                ("int(c - 1)", lambda v: ("int", 64, (v["c"][2] - 1) % 4)),
                ("uint(bit[3](t))", lambda v: ("uint", 64, v["t"][2])),
            ]
        )

    def expression(self, depth=2):
        rng = self.rng
        if not depth or rng.random() < 0.15:
            return self.leaf()
        (left, x), form = self.expression(depth - 1), rng.randrange(12)
        if form == 0:
            kind, width = rng.choice([("int", 3), ("uint", 2), ("uint", 64), ("int", 64), ("bool", 1)])
            return f"{spelled(kind, width)}({left})", lambda v: stored(kind, width, x(v)[2])
        if form == 1:
            return f"(-{left})", lambda v: apply("-", ("int", 64, 0), x(v))
        if form == 2:

            def inverted(v):
                kind, width, number = x(v) if x(v)[0] in ("uint", "bool") else promoted(x(v))
                return stored(kind, width, 1 - number if kind == "bool" else ~number)

            return f"(~{left})", inverted
        if form in (3, 4):
            sign, (right, y) = rng.choice(["<<", ">>", "/", "%"]), self.small()
        elif form == 5:
            sign, (right, y) = rng.choice(["&&", "||"]), self.expression(depth - 1)
            join = all if sign == "&&" else any
            return f"({left} {sign} {right})", lambda v: ("bool", 1, int(join([x(v)[2], y(v)[2]])))
        else:
            sign = rng.choice([*_PLAIN, "+", "-"])
            right, y = self.small() if sign == "*" else self.expression(depth - 1)
        return f"({left} {sign} {right})", lambda v: apply(sign, x(v), y(v))

    def assignment(self):
        rng, (text, value) = self.rng, self.expression()
        name = rng.choice([name for name in self.names if name not in INPUTS])
        if rng.random() < 0.2:
            (factor, by), sign = self.small(), rng.choice("*/")
            scale = operator.mul if sign == "*" else operator.floordiv
            return f"t = (t + angle[2](c)) {sign} {factor};", lambda v: v.update(
                t=stored("angle", 3, scale((v["t"][2] + 2 * v["c"][2]) % 8, by(v)[2]))
            )
        if rng.random() < 0.1:
            return f"u[1] = {text};", lambda v: v.update(u=("uint", 4, v["u"][2] & ~2 | 2 * (value(v)[2] != 0)))
        sign = rng.choice(["", "", "+", "-", "^"])

        def assign(v):
            v[name] = stored(*v[name][:2], (apply(sign, v[name], value(v)) if sign else value(v))[2])

        return f"{name} {sign}= {text};", assign

    def block(self, depth, in_loop, size=2):
        parts = [self.statement(depth, in_loop) for _ in range(size)]
        return " ".join(text for text, _ in parts), lambda v: [run(v) for _, run in parts]

    def statement(self, depth, in_loop):
        form = self.rng.randrange(9) if depth else None
        if form in (0, 1):
            arms = [(self.expression(1), self.block(depth - 1, in_loop, 1)) for _ in range(form + 1)]
            rest, otherwise = self.block(depth - 1, in_loop, 1)
            text = " else ".join(f"if ({test}) {{ {body} }}" for (test, _), (body, _) in arms)
            return f"{text} else {{ {rest} }}", lambda v: next(
                (run for (_, holds), (_, run) in arms if holds(v)[2]), otherwise
            )(v)
        if form == 2:
            (one, first), (two, second) = self.block(depth - 1, in_loop, 1), self.block(depth - 1, in_loop, 1)
            text = f"switch (a) {{ case 1, 6 {{ {one} }} case 2 {{ }} default {{ {two} }} }}"
            return text, lambda v: v["a"][2] == 2 or (first if v["a"][2] in (1, 6) else second)(v)
        if form in (3, 4) and not in_loop:
            return self.loop(depth, is_while=form == 4)
        if form == 5 or (in_loop and form in (3, 4)):
            jump, (test, holds) = self.rng.choice([Break, Continue] if in_loop else [End]), self.expression(1)

            def leave(v):
                if holds(v)[2]:
                    raise jump

            text = f"f = stops({test});" if jump is End else f"if ({test}) {jump.__name__.lower()};"
            return text, lambda v: [leave(v), jump is End and v.update(f=("bool", 1, 1))]
        return self.assignment()

    def loop(self, depth, is_while):
        self.num_loops += 1
        name = f"i{self.num_loops}"
        self.names += [] if is_while else [name]
        body, run = self.block(depth - 1, True)
        self.names = [each for each in self.names if each != name]

        def passes(v):
            for number in range(v["c"][2]) if is_while else (2, 3, 4):
                v[name] = stored("uint", 2, number)
                try:
                    run(v)
                except Break:
                    break
                except Continue:
                    pass

        if is_while:
            return f"int {name} = 0; while ({name} < 3 && {name} < c) {{ {name} += 1; {body} }}", passes
        return f"for uint[2] {name} in [2:4] {{ {body} }}", passes


def random_program(seed):
    """Its text, which reads seven bits `inputs`, and a function from those bits to the histogram's key for `shown`."""
    body, run = Generator(seed).block(2, False, 3)
    text = "uint[3] a = inputs[0:2]; int[2] b = inputs[3:4]; bit[2] c = inputs[5:6];\n"
    text += "".join(f"{spelled(*own)} {name};\n" for name, own in OUTPUTS.items())
    text += f"def stops(bool now) -> bool {{ if (now) end; return true; }}\n{body}\n"
    for at, (name, (kind, _)) in enumerate(OUTPUTS.items()):
        integer = f"bit[3]({name})" if kind == "angle" else name
        text += f"bit[{SHOWN_BITS}] shown{at} = int({integer});\n"

    def expected(inputs):
        numbers = {"a": inputs, "b": inputs >> 3, "c": inputs >> 5}
        variables = {name: stored(*own, numbers.get(name, 0)) for name, own in (INPUTS | OUTPUTS).items()}
        try:
            run(variables)
            shown = [variables[name][2] % 2**SHOWN_BITS for name in OUTPUTS]
        except End:
            shown = [0] * len(OUTPUTS)
        return "".join(f"{number:0{SHOWN_BITS}b}" for number in reversed(shown)) + f"{inputs >> 5:02b}{inputs:07b}"

    return text, expected
