"""translate.py FATBIN KERNEL LIBRARY: compiles one kernel's PTX, by way of C, into a library for the stand-in."""

import io
import os
import re
import struct
import subprocess
import sys

from instructions import Translator

PTX_KIND, LZ4_FLAG, ZSTD_FLAG = 1, 0x2000, 0x8000
VARIABLE = r"\.(?:align\s+(\d+)\s+\.)?[a-z]+(\d+)\s+(?:\.ptr\s+(?:\.\w+\s+)*?\.align\s+\d+\s+)?([\w$]+)(?:\[(\d*)\])?"


def from_lz4(block):
    """A bare block, as CUDA 12 writes it, which the lz4 command does not take."""
    source, out = io.BytesIO(block), bytearray()

    def length(start):
        more = 255 if start == 15 else 0
        while more == 255:
            more = source.read(1)[0]
            start += more
        return start

    while token := source.read(1):
        out += source.read(length(token[0] >> 4))
        if back := int.from_bytes(source.read(2), "little"):
            count = length(token[0] & 15) + 4
            out += (out[-back:][:count] * (count // back + 1))[:count]
    return out


def ptx_in(fatbin):
    at = 16
    while at < len(fatbin):
        kind, _, header, size, packed = struct.unpack_from("<HHIQI", fatbin, at)
        (flags,) = struct.unpack_from("<Q", fatbin, at + 40)
        data = fatbin[at + header : at + header + size]
        at += header + size
        if kind != PTX_KIND:
            continue
        if flags & LZ4_FLAG:
            data = from_lz4(data[:packed])
        if flags & ZSTD_FLAG:
            data = subprocess.run(["zstd", "-dc"], input=data[:packed], stdout=subprocess.PIPE, check=True).stdout
        return data.rstrip(b"\0").decode()
    sys.exit("The module holds no PTX")


def lay_out(space, text):
    """The offset and size of each variable of a state space, and their total. One without a size comes last."""
    places, end = {}, 0
    variables = re.findall(rf"\.{space}\s+{VARIABLE}(?=\s*(?:[,;]|$))", text.replace("[]", "[0]"))
    for align, bits, name, count in sorted(variables, key=lambda variable: variable[3] == "0"):
        end += -end % int(align or int(bits) // 8)
        places[name] = (end, int(bits) // 8 * int(count or 1))
        end += places[name][1]
    return places, end


def to_c(ptx, name):
    ptx = re.sub(r"//.*|^\s*\.(loc|file)\s.*", "", ptx, flags=re.M)
    entry = re.search(rf"\.entry\s+{re.escape(name)}\s*\(([^)]*)\)[^{{;]*{{", ptx)
    depth = 1
    for brace in re.compile("[{}]").finditer(ptx, entry.end()):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            break
    body = ptx[entry.end() : brace.start()]
    outside = [line for line in re.findall(r"\.shared\s[^;]*;", ptx) if line not in body]
    used = "".join(line for line in outside if re.search(rf"\.shared\s+{VARIABLE}", line)[3] in body)
    parameters, parameter_bytes = lay_out("param", entry[1].rstrip())
    shared, shared_bytes = lay_out("shared", used + body)
    local, local_bytes = lay_out("local", body)
    symbols = {n: f"(uintptr_t)(b->parameters + {at})" for n, (at, _) in parameters.items()}
    symbols |= {n: f"(uintptr_t)(r->local + {at})" for n, (at, _) in local.items()}
    symbols |= {n: str(at) for n, (at, _) in shared.items()}
    translator = Translator(symbols)
    code = translator.body(body)
    fields = "".join(f"uint64_t {register}; " for register in translator.registers.values())
    resumes = "".join(f"case {i}: goto resume{i}; " for i in range(1, translator.meetings + 1))
    # Registers that need not outlive the call can stay in the CPU's.
    home = "t->registers" if translator.meetings or local else "&own"
    places = ", ".join(f"{{{at}, {size}}}" for at, size in parameters.values()) or "{0}"
    return f"""#include "kernel.h"
typedef struct {{ {fields} _Alignas(16) char local[{local_bytes + 1}]; }} Registers;
static Status run(const Block *restrict b, Thread *restrict t) {{
Registers own, *restrict r = {home};
switch (t->resume) {{ {resumes} }}
{code}
return FINISHED;
}}
const Kernel kernel = {{"{name}", run, sizeof(Registers),
{shared_bytes}, {parameter_bytes}, {len(parameters)}, {{{places}}}}};
"""


def main(fatbin, name, library):
    with open(fatbin, "rb") as file:
        source = to_c(ptx_in(file.read()), name)
    flags = "-O1 -march=native -ffp-contract=off -fwrapv -fno-strict-aliasing -fPIC -shared -w -x c - -lm".split()
    unfinished = f"{library}.{os.getpid()}"  # other ranks may be at the same kernel
    subprocess.run(["cc", "-I", os.path.dirname(__file__), "-o", unfinished, *flags], input=source.encode(), check=True)
    os.rename(unfinished, library)


if __name__ == "__main__":
    main(*sys.argv[1:])
