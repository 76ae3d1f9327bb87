OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
bit[3] c;
def prepare(qubit a) -> bit {
    reset a;
    ry(1.0) a;
    return measure a;
}
c[0] = prepare(q[0]);
@max_tries 50
while (c[0]) { c[0] = prepare(q[0]); }
for int i in [1:2] { rx(0.5 * i) q[i]; }
c[1] = measure q[1];
if (c[1]) { reset q[2]; h q[2]; }
c[2] = measure q[2];
