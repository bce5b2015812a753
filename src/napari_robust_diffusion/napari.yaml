name: napari-robust-diffusion
display_name: Robust Diffusion
visibility: public
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-robust-diffusion.denoise
      title: Denoise
      python_name: napari_robust_diffusion._widgets.panel.main_panel:DenoisePanel
    - id: napari-robust-diffusion.diffuse
      title: Diffuse by hand
      python_name: napari_robust_diffusion._widgets.panel.main_panel:DiffusePanel
    - id: napari-robust-diffusion.edges
      title: Detect edges
      python_name: napari_robust_diffusion._widgets.panel.main_panel:EdgesPanel
    - id: napari-robust-diffusion.objects
      title: Count objects
      python_name: napari_robust_diffusion._widgets.panel.main_panel:ObjectsPanel
    - id: napari-robust-diffusion.sharpen
      title: Sharpen
      python_name: napari_robust_diffusion._widgets.panel.main_panel:SharpenPanel
    - id: napari-robust-diffusion.learn
      title: Learn from a good image
      python_name: napari_robust_diffusion._widgets.teaching.learning_panel:LearnPanel
    - id: napari-robust-diffusion.read
      title: Read with voxel size
      python_name: napari_robust_diffusion._widgets.files.contributions:get_reader
    - id: napari-robust-diffusion.write_images
      title: Write images with voxel size
      python_name: napari_robust_diffusion._widgets.files.contributions:write_images
    - id: napari-robust-diffusion.write_labels
      title: Write labels with voxel size
      python_name: napari_robust_diffusion._widgets.files.contributions:write_labels
    - id: napari-robust-diffusion.images_as_ome_tiff
      title: Write images as OME-TIFF
      python_name: napari_robust_diffusion._widgets.files.saving:images_as_ome_tiff
    - id: napari-robust-diffusion.images_as_tiff
      title: Write images as ImageJ TIFF
      python_name: napari_robust_diffusion._widgets.files.saving:images_as_tiff
    - id: napari-robust-diffusion.images_as_zarr
      title: Write images as OME-Zarr
      python_name: napari_robust_diffusion._widgets.files.saving:images_as_zarr
    - id: napari-robust-diffusion.images_as_mrc
      title: Write images as MRC
      python_name: napari_robust_diffusion._widgets.files.saving:images_as_mrc
    - id: napari-robust-diffusion.images_as_nifti
      title: Write images as NIfTI
      python_name: napari_robust_diffusion._widgets.files.saving:images_as_nifti
    - id: napari-robust-diffusion.images_as_png
      title: Write images as PNG
      python_name: napari_robust_diffusion._widgets.files.saving:images_as_png
    - id: napari-robust-diffusion.labels_as_ome_tiff
      title: Write labels as OME-TIFF
      python_name: napari_robust_diffusion._widgets.files.saving:labels_as_ome_tiff
    - id: napari-robust-diffusion.labels_as_tiff
      title: Write labels as ImageJ TIFF
      python_name: napari_robust_diffusion._widgets.files.saving:labels_as_tiff
    - id: napari-robust-diffusion.labels_as_zarr
      title: Write labels as OME-Zarr
      python_name: napari_robust_diffusion._widgets.files.saving:labels_as_zarr
    - id: napari-robust-diffusion.labels_as_mrc
      title: Write labels as MRC
      python_name: napari_robust_diffusion._widgets.files.saving:labels_as_mrc
    - id: napari-robust-diffusion.labels_as_nifti
      title: Write labels as NIfTI
      python_name: napari_robust_diffusion._widgets.files.saving:labels_as_nifti
    - id: napari-robust-diffusion.labels_as_png
      title: Write labels as PNG
      python_name: napari_robust_diffusion._widgets.files.saving:labels_as_png
    - id: napari-robust-diffusion.cells
      title: Noisy cells
      python_name: napari_robust_diffusion._widgets.files.sample_layers:cells
    - id: napari-robust-diffusion.striped
      title: Striped cells
      python_name: napari_robust_diffusion._widgets.files.sample_layers:striped
    - id: napari-robust-diffusion.widefield
      title: Blurred widefield stack
      python_name: napari_robust_diffusion._widgets.files.sample_layers:widefield
    - id: napari-robust-diffusion.volume
      title: Noisy volume
      python_name: napari_robust_diffusion._widgets.files.sample_layers:volume
    - id: napari-robust-diffusion.time_lapse
      title: Noisy time-lapse
      python_name: napari_robust_diffusion._widgets.files.sample_layers:time_lapse
    - id: napari-robust-diffusion.colour
      title: Noisy colour image
      python_name: napari_robust_diffusion._widgets.files.sample_layers:colour
    - id: napari-robust-diffusion.dead_leaves
      title: Dead leaves
      python_name: napari_robust_diffusion._widgets.files.sample_layers:dead_leaves
  widgets:
    - {command: napari-robust-diffusion.denoise, display_name: Denoise}
    - {command: napari-robust-diffusion.diffuse, display_name: Diffuse by hand}
    - {command: napari-robust-diffusion.edges, display_name: Detect edges}
    - {command: napari-robust-diffusion.objects, display_name: Count objects}
    - {command: napari-robust-diffusion.sharpen, display_name: Sharpen}
    - {command: napari-robust-diffusion.learn, display_name: Learn from a good image}
  menus:
    napari/layers/filter:
      - command: napari-robust-diffusion.denoise
      - command: napari-robust-diffusion.diffuse
      - command: napari-robust-diffusion.sharpen
      - command: napari-robust-diffusion.learn
    napari/layers/segment:
      - command: napari-robust-diffusion.objects
      - command: napari-robust-diffusion.edges
  sample_data:
    - {key: cells, command: napari-robust-diffusion.cells, display_name: Noisy cells (2-D)}
    - {key: striped, command: napari-robust-diffusion.striped, display_name: Striped cells (light sheet)}
    - {key: widefield, command: napari-robust-diffusion.widefield, display_name: Blurred stack (widefield)}
    - {key: volume, command: napari-robust-diffusion.volume, display_name: Noisy volume (2 channels)}
    - {key: time_lapse, command: napari-robust-diffusion.time_lapse, display_name: Noisy time-lapse}
    - {key: colour, command: napari-robust-diffusion.colour, display_name: Noisy colour image}
    - {key: dead_leaves, command: napari-robust-diffusion.dead_leaves, display_name: Dead leaves (clean and noisy)}
  readers:
    # PNG, JPEG and .npy are left to napari's own reader, which does as well with them.
    - command: napari-robust-diffusion.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.lsm", "*.stk", "*.svs", "*.qptiff",
        "*.companion.ome", "*.zarr", "*.zarr/", "http*://*.zarr/*", "s3://*",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.mrcs.gz", "*.map.gz",
        "*.rec.gz", "*.nii", "*.nii.gz", "*.nd2", "*.lif", "*.czi", "*.ims", "*.h5", "*.hdf5",
        "*.hdf", "*.he5", "*.nxs", "*.nx", "*.nx5", "*.nexus",
        "*.dcm", "*.dicom", "*.ima", "*.nrrd", "*.nhdr", "*.dm3", "*.dm4"]
  writers:
    - command: napari-robust-diffusion.images_as_ome_tiff
      layer_types: [image+]
      filename_extensions: [.ome.tif, .ome.tiff]
      display_name: OME-TIFF
    - command: napari-robust-diffusion.images_as_tiff
      layer_types: [image+]
      filename_extensions: [.tif, .tiff]
      display_name: ImageJ TIFF
    - command: napari-robust-diffusion.images_as_zarr
      layer_types: [image+, labels*]
      filename_extensions: [.ome.zarr, .zarr]
      display_name: OME-Zarr
    - command: napari-robust-diffusion.images_as_mrc
      layer_types: [image+]
      filename_extensions: [.mrc, .mrcs]
      display_name: MRC
    - command: napari-robust-diffusion.images_as_nifti
      layer_types: [image+]
      filename_extensions: [.nii, .nii.gz, .gz]
      display_name: NIfTI
    - command: napari-robust-diffusion.images_as_png
      layer_types: [image+]
      filename_extensions: [.png]
      display_name: PNG
    - command: napari-robust-diffusion.labels_as_ome_tiff
      layer_types: [labels]
      filename_extensions: [.ome.tif, .ome.tiff]
      display_name: OME-TIFF
    - command: napari-robust-diffusion.labels_as_tiff
      layer_types: [labels]
      filename_extensions: [.tif, .tiff]
      display_name: ImageJ TIFF
    - command: napari-robust-diffusion.labels_as_zarr
      layer_types: [labels]
      filename_extensions: [.ome.zarr, .zarr]
      display_name: OME-Zarr
    - command: napari-robust-diffusion.labels_as_mrc
      layer_types: [labels]
      filename_extensions: [.mrc]
      display_name: MRC
    - command: napari-robust-diffusion.labels_as_nifti
      layer_types: [labels]
      filename_extensions: [.nii, .nii.gz, .gz]
      display_name: NIfTI
    - command: napari-robust-diffusion.labels_as_png
      layer_types: [labels]
      filename_extensions: [.png]
      display_name: PNG
