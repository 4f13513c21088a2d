name: wavemend
display_name: wavemend
categories: [Image Processing]
contributions:
  commands:
    - id: wavemend.restore
      title: Restore
      python_name: wavemend.gui.panels.restore:RestorePanel
    - id: wavemend.experiment
      title: Experiment
      python_name: wavemend.gui.panels.experiment:ExperimentPanel
    - id: wavemend.read_image
      title: Read an image with its metadata and its missing data
      python_name: wavemend.gui.layers.opening:image_reader
    - id: wavemend.write_image
      title: Write an image with its source's metadata
      python_name: wavemend.gui.running.saving:write_layers
    - id: wavemend.read_coefficients
      title: Read a file of wavelet coefficients
      python_name: wavemend.gui.layers.opening:coefficient_reader
    - id: wavemend.read_jpeg2000
      title: Repair a JPEG 2000 file and show its damage
      python_name: wavemend.gui.layers.opening:jpeg2000_reader
    - id: wavemend.read_damaged_picture
      title: Repair a damaged JPEG or PNG file and show its damage
      python_name: wavemend.gui.layers.opening:picture_reader
    - id: wavemend.dead_pixels_and_scratches
      title: Load a sample with dead pixels and scratches
      python_name: wavemend.gui.layers.sample_data:dead_pixels_and_scratches
    - id: wavemend.lost_coefficients
      title: Load a sample with lost wavelet coefficients
      python_name: wavemend.gui.layers.sample_data:lost_coefficients
  widgets:
    - command: wavemend.restore
      display_name: Restore
    - command: wavemend.experiment
      display_name: Experiment
  readers:
    - command: wavemend.read_image
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.gtiff", "*.npy", "*.zarr", "*.zarr/*",
        "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fit.gz", "*.fts.gz",
        "*.fits.fz", "*.fit.fz", "*.fts.fz",
        "*.nc", "*.nc4", "*.cdf", "*.netcdf", "*.h5", "*.hdf5", "*.hdf", "*.he5", "*.nxs", "*.emd",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.ccp4", "*.mrc.gz", "*.map.gz",
        "*.nii", "*.nii.gz", "*.dcm", "*.dicom",
        "*.czi", "*.nd2", "*.lif", "*.dv", "*.r3d", "*.sldy", "*.oib", "*.oif", "*.oir", "*.zvi",
      ]
    - command: wavemend.read_coefficients
      filename_patterns: ["*.npz"]
    - command: wavemend.read_jpeg2000
      filename_patterns: ["*.jp2", "*.j2k", "*.j2c", "*.jpc", "*.jpf", "*.jpx", "*.jph", "*.jhc"]
    - command: wavemend.read_damaged_picture
      filename_patterns: ["*.jpg", "*.jpeg", "*.jpe", "*.jfif", "*.png"]
  writers:
    - command: wavemend.write_image
      display_name: with metadata
      layer_types: ["image+"]
      filename_extensions: [
        .tif, .tiff, .btf, .zarr, .npy, .jp2, .fits, .fits.gz, .fits.fz, .nc, .h5, .hdf5, .mrc,
        .nii, .nii.gz,
      ]
  sample_data:
    - command: wavemend.dead_pixels_and_scratches
      key: dead-pixels-and-scratches
      display_name: Dead pixels and scratches
    - command: wavemend.lost_coefficients
      key: lost-coefficients
      display_name: Lost wavelet coefficients
