// Open water around a cylinder of radius 1/4. Tags: 1 the outer sides, 2 the cylinder.
SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -0.8, 0, 4, 1.6};
Circle(5) = {0, 0, 0, 0.25};
Delete { Surface{1}; }
Curve Loop(2) = {1:4};
Curve Loop(3) = {5};
Plane Surface(2) = {2, 3};
Physical Curve(1) = {1:4};
Physical Curve(2) = {5};
Physical Surface(1) = {2};
