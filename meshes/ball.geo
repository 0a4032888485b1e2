// The ball of the given radius.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 1, h = 0.15 ];

Sphere(1) = {0, 0, 0, radius};
Mesh.MeshSizeMax = h;
