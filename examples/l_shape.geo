// The square (-1, 1)^2 without its lower right quarter.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};
Rectangle(2) = {0, -1, 0, 1, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Curve(1) = Curve{:};
Physical Surface(1) = {3};
Mesh.MeshSizeMax = 0.05;
