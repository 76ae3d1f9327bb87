OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
bit[3] c;
h q[0];
ry(1.0) q[1];
delay[20ns] q[1];
c[0] = measure q[0];
c[1] = measure q[1];
if (c == 3) { h q[2]; cx q[2], q[0]; }
if (c[0]) { x q[1]; t q[2]; }
barrier q;
c[2] = measure q[2];
c[0] = measure q[0];
