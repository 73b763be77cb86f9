<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="paletted" band="1" opacity="1">
      <colorPalette>
        <paletteEntry value="0" color="#ffffff" alpha="0" label="unchanged" />
        <paletteEntry value="1" color="#f0c419" alpha="255" label="provisional" />
        <paletteEntry value="2" color="#d55e00" alpha="255" label="confirmed" />
        <paletteEntry value="3" color="#56b4e9" alpha="255" label="over" />
      </colorPalette>
    </rasterrenderer>
  </pipe>
</qgis>

<!-- changedet replaces this file. Remove this line to keep your edits. -->
