// The manual, in the repository or in an installed package.
import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

export function pagesOf(folder) {
  const pages = globSync(['*.md', 'docs/*.md'], { cwd: folder, exclude: ['api-report.md'] })
  return pages.map((page) => ({ page, text: readFileSync(join(folder, page), 'utf8') }))
}

/** The links that lead to no file, or to a heading that the file lacks. */
export function brokenLinks(folder) {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-')
  return pagesOf(folder).flatMap(({ page, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(folder, dirname(page), file) : join(folder, page)
      if (!existsSync(target)) return `${page}: ${link}`
      const headings = anchor && [...readFileSync(target, 'utf8').matchAll(/^#+ (.*)$/gm)]
      return !headings || headings.some(([, heading]) => anchorOf(heading) === anchor) ? [] : `${page}: ${link}`
    }),
  )
}
