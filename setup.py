"""The LZW accelerator. Without a compiler the install goes on, and imagecodecs does the work."""

import sysconfig

from setuptools import Extension, setup

lzw = Extension(
    "geotiff_profiles._pixels._lzw",
    ["geotiff_profiles/_pixels/_lzw.c"],
    py_limited_api=True,
    optional=True,
)
if sysconfig.get_config_var("Py_GIL_DISABLED"):  # such a Python has no stable ABI
    setup()
else:
    setup(ext_modules=[lzw], options={"bdist_wheel": {"py_limited_api": "cp311"}})
