// The ellipsoid with half-axes a, b and c.
SetFactory("OpenCASCADE");
DefineConstant[ a = 1, b = 0.75, c = 0.5, h = 0.1 ];

Sphere(1) = {0, 0, 0, 1};
Dilate {{0, 0, 0}, {a, b, c}} { Volume{1}; }
Mesh.MeshSizeMax = h;
