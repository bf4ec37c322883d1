export { softwareCurves } from '../core/crypto/software-curves.ts'
