// The Reuleaux triangle of constant width: each side is an arc around the opposite corner.
DefineConstant[ width = 1, h = 0.02 ];

For k In {1:3}
  angle = Pi / 2 + 2 * Pi * k / 3;
  Point(k) = {width / Sqrt(3) * Cos(angle), width / Sqrt(3) * Sin(angle), 0};
EndFor
Circle(1) = {1, 3, 2};
Circle(2) = {2, 1, 3};
Circle(3) = {3, 2, 1};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};
Mesh.MeshSizeMax = h;
