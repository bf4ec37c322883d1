import { button } from './dom.ts'
import { fragmentValue, setFragmentValue } from './fragment.ts'

/** Switches between light and dark. Until it is used, the page follows the system. */
export function themeButton(): HTMLElement {
  const system = matchMedia('(prefers-color-scheme: dark)')
  const isDark = (): boolean => (fragmentValue('theme') ?? (system.matches ? 'dark' : 'light')) === 'dark'
  const toggle = button({ class: 'theme', 'aria-label': 'Dark theme', title: 'Light or dark' }, undefined, () => {
    setFragmentValue('theme', isDark() ? 'light' : 'dark')
    apply()
  })
  function apply(): void {
    document.documentElement.style.colorScheme = isDark() ? 'dark' : 'light'
    toggle.ariaPressed = String(isDark())
  }
  system.addEventListener('change', apply)
  apply()
  return toggle
}
