"""PTX instructions as C. One that is not known here becomes a fault, which matters only to a thread that gets there."""

import re

TYPE = re.compile(r"[busf](8|16|32|64)$|pred$")
SPECIAL = {
    f"%{name}.{axis}": f"{owner}->{name}[{i}]"
    for owner, name in (("t", "tid"), ("b", "ntid"), ("b", "ctaid"), ("b", "nctaid"))
    for i, axis in enumerate("xyz")
} | {"%laneid": "t->lane", "WARP_SZ": "32", "%lanemask_lt": "((1u << t->lane) - 1)"}
IGNORED = {"membar", "fence", "prefetch", "nanosleep"}
COMPARISONS = dict(eq="==", ne="!=", lt="<", le="<=", gt=">", ge=">=", lo="<", ls="<=", hi=">", hs=">=")
ROUNDINGS = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
# {0}, {1} and {2} are the operands, and {f} ends the name of a function of floats.
ON_ALL = {"add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}"}
ON_REALS = ON_ALL | {
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "abs": "__builtin_fabs{f}({0})",
    "min": "__builtin_fmin{f}({0}, {1})",
    "max": "__builtin_fmax{f}({0}, {1})",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rcp": "1 / {0}",
    "copysign": "__builtin_copysign{f}({1}, {0})",
}
ON_INTEGERS = ON_ALL | {
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : -1",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "popc": "__builtin_popcountll({0})",
}


def width(kind):
    return 1 if kind == "pred" else int(kind[1:])


def c_type(kind):
    return f"{'' if kind[0] == 's' else 'u'}int{max(width(kind), 8)}_t"


def split(operands):
    return re.findall(r"\{[^}]*\}|[^,\s][^,]*", operands.strip())


class Translator:
    def __init__(self, symbols):
        self.symbols = SPECIAL | symbols
        self.registers = {}
        self.scoped = set()  # registers of inline assembly, whose names have no %
        self.meetings = 0

    def bits(self, operand):
        operand = operand.strip()
        if operand in self.symbols:
            return self.symbols[operand]
        if operand[0] == "!":
            return "!" + self.bits(operand[1:])
        if re.fullmatch(r"%[a-z]+\d+|%SPL?|_", operand) or operand in self.scoped:
            return "r->" + self.registers.setdefault(operand, f"r{len(self.registers)}")
        return f"{int(re.sub('^0[fd]', '0x', operand).rstrip('U'), 0) % 2**64}ull"

    def read(self, operand, kind):
        if kind[0] != "f":
            return f"(({c_type(kind)}){self.bits(operand)})"
        literal = {"0f": "f32", "0d": "f64"}.get(operand[:2], kind)
        return f"as_{literal}({self.bits(operand)})"

    def write(self, operand, kind, value):
        if kind == "pred":
            return f"{self.bits(operand)} = ({value}) & 1;"
        return f"{self.bits(operand)} = {f'bits_{kind}' if kind[0] == 'f' else f'({c_type(kind)})'}({value});"

    def pointer(self, operand, modes, size, writes):
        base, _, offset = operand.strip("[] ").partition("+")
        address = f"{self.bits(base)} + {self.bits(offset or '0')}"
        if "shared" in modes:
            return f"at_shared(b, {address}, {size})"
        if "param" in modes or "local" in modes:
            return f"(void *)({address})"
        return f"at_address(b, {address}, {size}, {writes:d})"

    def meet(self, status):
        self.meetings += 1
        return f"t->resume = {self.meetings}; return {status}; resume{self.meetings}:;"

    def transfer(self, modes, kind, registers, place, writes):
        registers = split(registers.strip("{}"))
        pointer = self.pointer(place, modes, width(kind) // 8 * len(registers), writes)
        moves = [
            f"p[{i}] = {self.bits(r)};" if writes else f"{self.bits(r)} = p[{i}];" for i, r in enumerate(registers)
        ]
        return f"{c_type(kind)} *p = {pointer}; {' '.join(moves)}"

    def op_ld(self, modes, kind, to, place):
        return self.transfer(modes, kind, to, place, False)

    def op_st(self, modes, kind, place, value):
        return self.transfer(modes, kind, value, place, True)

    def op_atom(self, modes, kind, to, place, *operands):
        changes = {"exch": "{1}", "cas": "{0} == {1} ? {2} : {0}", "inc": "{0} >= {1} ? 0 : {0} + 1"}
        changes |= ON_REALS if kind[0] == "f" else ON_INTEGERS
        change = next(changes[mode] for mode in modes if mode in changes)
        new = change.format(self.read("_", kind), *(self.read(o, kind) for o in operands), f="")
        return (
            f"{c_type(kind)} *p = {self.pointer(place, modes, width(kind) // 8, True)}, old = {self.bits('_')} = *p;"
            f"{self.write('_', kind, new)} *p = {self.bits('_')}; {self.bits(to)} = old;"
        )

    def op_red(self, modes, kind, *operands):
        return self.op_atom(modes, kind, "_", *operands)

    def op_mov(self, modes, kind, to, value):
        parts = split((to if to[0] == "{" else value).strip("{}"))
        part = f"u{width(kind) // len(parts)}"
        if to[0] == "{":
            return " ".join(
                self.write(p, part, f"{self.bits(value)} >> {i * width(part)}") for i, p in enumerate(parts)
            )
        if value[0] == "{":
            pieces = [f"(uint64_t){self.read(p, part)} << {i * width(part)}" for i, p in enumerate(parts)]
            return self.write(to, kind, " | ".join(pieces))
        return self.write(to, kind, self.read(value, kind))

    def op_cvta(self, modes, kind, to, address):
        base = "(uintptr_t)b->shared" if "shared" in modes else "0"
        return self.write(to, kind, f"{self.bits(address)} {'-' if 'to' in modes else '+'} {base}")

    def op_cvt(self, modes, kind, to, value):
        if {"sat", "rz", "rm", "rp"} & set(modes):
            raise KeyError(modes)
        rounding = next((f"__builtin_{ROUNDINGS[mode]}" for mode in modes if mode in ROUNDINGS), "")
        return self.write(to, modes[-2], f"{rounding}({self.read(value, kind)})")

    def op_mul(self, modes, kind, to, left, right, addend=None):
        if kind[0] == "f":
            return self.write(to, kind, f"{self.read(left, kind)} * {self.read(right, kind)}")
        result = f"{kind[0]}{2 * width(kind)}" if "wide" in modes else kind
        product = f"(__int128){self.read(left, kind)} * {self.read(right, kind)} >> {width(kind) * ('hi' in modes)}"
        return self.write(to, result, f"({product}) + {self.read(addend or '0', result)}")

    op_mad = op_mul

    def op_shl(self, modes, kind, to, value, count, shift="<<"):
        count = self.read(count, "u32")
        return self.write(to, kind, f"(__int128){self.read(value, kind)} {shift} ({count} < 64 ? {count} : 64)")

    def op_shr(self, *operands):
        return self.op_shl(*operands, shift=">>")

    def op_bfe(self, modes, kind, to, value, first, count):
        spare = f"(64 - {self.bits(count)})"
        top = f"({c_type(kind[0] + '64')})((uint64_t){self.read(value, kind)} >> {self.bits(first)} << {spare})"
        return self.write(to, kind, f"{top} >> {spare}")

    def op_bfi(self, modes, kind, to, field, into, first, count):
        mask = f"((((__int128)1 << {self.bits(count)}) - 1) << {self.bits(first)})"
        return self.write(to, kind, f"{self.bits(into)} & ~{mask} | {self.bits(field)} << {self.bits(first)} & {mask}")

    def op_selp(self, modes, kind, to, yes, no, condition):
        return self.write(to, kind, f"{self.bits(condition)} ? {self.read(yes, kind)} : {self.read(no, kind)}")

    def op_setp(self, modes, kind, to, left, right):
        left, right, test = self.read(left, kind), self.read(right, kind), modes[0]
        unordered = f"({left} != {left} || {right} != {right})"
        if test in ("nan", "num"):
            return self.write(to, "pred", f"{unordered} == {test == 'nan':d}")
        compared = f"{left} {COMPARISONS[test[:2]]} {right}"
        return self.write(to, "pred", f"{unordered} ? {len(test) == 3:d} : {compared}")

    def op_bar(self, modes, kind, operand):
        if "warp" in modes:
            return f"t->mask = {self.bits(operand)}; {self.meet('AT_WARP')}"
        return self.meet("AT_BARRIER")

    op_barrier = op_bar

    def op_shfl(self, modes, kind, to, value, lane, clamp, mask):
        to, _, in_range = to.partition("|")
        source, fits = {
            "down": ("me + lane", "source <= limit"),
            "up": ("me - lane", "source >= limit"),
            "bfly": ("me ^ lane", "source <= limit"),
            "idx": ("me & segment | lane & ~segment", "source <= limit"),
        }[modes[1]]
        return (
            f"t->posted = {self.bits(value)}; t->mask = {self.bits(mask)}; {self.meet('AT_WARP')}"
            f"int me = t->lane, lane = {self.bits(lane)} & 31, segment = {self.bits(clamp)} >> 8 & 31,"
            f" limit = me & segment | {self.bits(clamp)} & 31 & ~segment, source = {source};"
            f"{self.write(to, kind, f't->met[{fits} ? source : me]')} {self.write(in_range or '_', 'pred', fits)}"
        )

    def op_bra(self, modes, kind, label):
        return f"goto {label};"

    def op_ret(self, modes, kind):
        return "return FINISHED;"

    op_exit = op_ret

    def instruction(self, text):
        opcode, operands = re.match(r"([\w.:]+)(.*)", text, re.S).groups()
        name, *modes = opcode.split(".")
        kind = next((mode for mode in reversed(modes) if TYPE.match(mode)), "")
        operands = [operand.strip() for operand in split(operands)]
        if name in IGNORED:
            return ""
        if hasattr(self, f"op_{name}"):
            return getattr(self, f"op_{name}")(modes, kind, *operands)
        if not kind or {"cc", "sat", "rz", "rm", "rp"} & set(modes):
            raise KeyError(modes)
        form = (ON_REALS if kind[0] == "f" else ON_INTEGERS)[name]
        values = (self.read(operand, kind) for operand in operands[1:])
        return self.write(operands[0], kind, form.format(*values, f="f" * (kind == "f32")))

    def body(self, text):
        lines = []
        for statement in text.split(";"):
            opening, guard, rest = re.match(r"((?:[\s{}]|[\w$]+:(?!:))*)(?:@(\S+)\s+)?(.*)", statement, re.S).groups()
            lines += [f"{label}:;" for label in re.findall(r"([\w$]+):", opening)]
            if rest.startswith(".reg"):
                self.scoped.update(split(re.sub(r"\.\w+", "", rest)))
            if not rest or rest[0] == ".":
                continue
            try:
                code = self.instruction(rest)
            except (KeyError, TypeError, ValueError):
                code = f'standin_fault("cannot run %s", "{" ".join(rest.split())}");'
            lines.append(f"if ({self.bits(guard)}) {{ {code} }}" if guard else f"{{ {code} }}")
        return "\n".join(lines)
