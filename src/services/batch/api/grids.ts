import { z } from 'zod'
import { TILING_GRIDS, type TilingGrid } from '../../../engine/tiling/grids.js'
import { notFound } from '../../../errors.js'
import { keyAfter, linksOf, PageQuery, pageOf, type Route, route } from '../../../platform/http/index.js'

const gridView = ({ id, name, side, resolutions, unit }: TilingGrid) => ({
  id,
  name,
  properties: { tileWidth: side, tileHeight: side, resolutions, unit },
})

export const gridRoutes = (): Route[] => [
  route('GET', '/tilinggrids', {
    summary: 'List the tiling grids',
    query: PageQuery,
    handle(call) {
      const after = keyAfter(call.query, z.int()) ?? -1
      const page = pageOf(
        TILING_GRIDS.filter(({ id }) => id > after),
        call.query,
        ({ id }) => id,
      )
      return { data: page.rows.map(gridView), links: linksOf(call, '/tilinggrids', page) }
    },
  }),
  route('GET', '/tilinggrids/{id}', {
    summary: 'Get a tiling grid',
    handle({ params }) {
      const grid = TILING_GRIDS.find(({ id }) => String(id) === params.id)
      if (!grid) throw notFound(`There is no tiling grid ${params.id}.`)
      return gridView(grid)
    },
  }),
]
