// The unit square, graded towards (1, 1), where the paper's third example has an unbounded
// gradient. At distance r from that corner the size is c r^0.75 + c^4 / 4.
SetFactory("OpenCASCADE");
DefineConstant[ c = 1 / 32 ];

Rectangle(1) = {0, 0, 0, 1, 1};
Field[1] = MathEval;
Field[1].F = Sprintf("%.12f * ((x - 1)^2 + (y - 1)^2)^0.375 + %.16f", c, c^4 / 4);
Background Field = 1;
Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeExtendFromBoundary = 0;
