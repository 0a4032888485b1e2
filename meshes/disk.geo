// The disk of the given radius.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 1, h = 0.04 ];

Disk(1) = {0, 0, 0, radius};
Mesh.MeshSizeMax = h;
